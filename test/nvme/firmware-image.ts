import { createHash } from "node:crypto";

/** As docs/controller.md describes it. */
export function firmwareImage(revision, size = 80) {
  const body = Buffer.alloc(size - 64, "filling");
  body.write(`OPALFIRM${revision.padEnd(8)}`, "latin1");
  return Buffer.concat([body, Buffer.from(createHash("sha256").update(body).digest("hex"))]);
}

export const download = (data, offset = 0) => ({ opcode: 0x11, cdw10: data.length / 4 - 1, cdw11: offset / 4, data });
export const commit = (action, slot) => ({ opcode: 0x10, cdw10: (action << 3) | slot });
