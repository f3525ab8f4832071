import type { Command } from "commander";
import { formatSize } from "../../support/size.js";
import type { Invocation } from "./invocation.js";
import { readTableImage, writeTable } from "./transfer.js";
import { addVerb, onDrive, onOrOff } from "./verb.js";

export function addMbrVerbs(tcg: Command): void {
  addVerb(tcg, "load-mbr", { summary: "write an image to the shadow MBR", examples: ["pba.img"], signsInAs: "Admin1" })
    .argument("<file>", "the image")
    .action(onDrive(loadMbr));
  addVerb(tcg, "mbr", {
    summary: "show or hide the shadow MBR",
    examples: ["--enable on", "--done on"],
    signsInAs: "Admin1",
  })
    .option("--enable <on|off>", "whether it covers the first blocks after power-on", onOrOff)
    .option("--done <on|off>", "whether it stands aside until the next power-on", onOrOff)
    .action(onDrive(setMbr));
}

async function loadMbr(run: Invocation, file: string): Promise<void> {
  const image = await readTableImage(file);
  await run.require("shadowMbr");
  await writeTable(run, await run.login(), "Loading", image, (session, from, onProgress) =>
    from === 0 ? session.loadMbr(image, onProgress) : session.writeBytes("MBR", from, image.subarray(from), onProgress),
  );
  run.report({ bytes: image.length }, `The shadow MBR holds the image's ${formatSize(image.length)}`);
}

async function setMbr(run: Invocation, { enable, done }: { enable?: boolean; done?: boolean }): Promise<void> {
  await run.require("shadowMbr");
  if (enable !== undefined || done !== undefined) {
    await run.session((session) => session.setMbr({ enabled: enable, done }));
  }
  const { locking } = await run.opal.discover();
  const state = { enabled: locking?.mbrEnabled ?? false, done: locking?.mbrDone ?? false };
  const whenEnabled = state.done ? "enabled, and stands aside" : "enabled, and covers the first blocks";
  run.report(state, `The shadow MBR is ${state.enabled ? whenEnabled : "off"}`);
  if (done && state.enabled) run.noteIfSwitchedOff("bring the shadow MBR back");
}
