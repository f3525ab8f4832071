export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const GiB = 2 ** 30;
export const TiB = 2 ** 40;

const PREFIXES = ["", "K", "M", "G", "T", "P"];

/** Reads `4096`, `64M`, `1.5GiB` or `1 GB`. Units are powers of 1024, as in QEMU. */
export function tryParseSize(text: string): number | undefined {
  const [, digits, prefix = ""] = /^(\d+(?:\.\d+)?) ?(?:([KMGTP])(?:i?B)?|B)?$/i.exec(text.trim()) ?? [];
  const bytes = Number(digits) * KiB ** PREFIXES.indexOf(prefix.toUpperCase());
  return Number.isSafeInteger(bytes) ? bytes : undefined;
}

export function formatSize(bytes: number): string {
  const power = PREFIXES.findLastIndex((_, index) => bytes >= KiB ** index);
  if (power < 1) return `${bytes} B`;
  return `${Number((bytes / KiB ** power).toFixed(2))} ${PREFIXES[power]}iB`;
}
