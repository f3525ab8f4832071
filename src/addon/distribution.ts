import { existsSync, readFileSync } from "node:fs";

const INSTALL = {
  debian: "apt install",
  fedora: "dnf install",
  arch: "pacman -S --needed",
  alpine: "apk add",
} as const;

type Family = keyof typeof INSTALL;

/** The host's os-release(5). OPALDRIVE_HOST_ROOT is the folder that stands for /, for tests. */
export function osRelease(): string {
  const path = `${process.env.OPALDRIVE_HOST_ROOT ?? ""}/etc/os-release`;
  return existsSync(path) ? readFileSync(path, "utf8") : "";
}

/** "install WHAT", with the very command where the host's distribution is, or derives from, one of `packages`. */
export function howToInstall(what: string, packages: Readonly<Record<Family, string>>): string {
  const ids = [...osRelease().matchAll(/^ID(?:_LIKE)?=(.*)$/gm)].flatMap(([, value = ""]) => value.split(/["' ]/));
  const family = ids.find((id): id is Family => Object.hasOwn(INSTALL, id));
  return family ? `install ${what} with "sudo ${INSTALL[family]} ${packages[family]}"` : `install ${what}`;
}
