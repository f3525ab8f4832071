// The text behind a clause, for the drive at hand.
import type { Capabilities } from "./fixture/capabilities.js";
import { held, missing, type Text } from "./fixture/ssc.js";
import type { Basis } from "./fixture/verdict.js";

/** The held text, unless byte 2 of the descriptor names a later one. */
function upTo(code: number, lastHeld: number, name: string): (can: Capabilities) => Text {
  return ({ descriptors }) => {
    const version = descriptors.find((descriptor) => descriptor.code === code)?.bytes[2] ?? 0;
    return version <= lastHeld ? held(name) : missing(`a successor of ${name}`);
  };
}

/** By the first word of a clause. "Opal" stands for the drive's SSC, since the family's texts derive from Opal 2.01. */
const TEXTS = new Map<string, (can: Capabilities) => Text>([
  ["Core", () => held("Core 2.01")],
  ["Opal", ({ ssc }) => ssc?.text ?? held("Opal 2.01")],
  [
    "Opal2.30",
    ({ ssc }) =>
      ssc && ["Opal 2.30", "Pyrite 2.01"].includes(ssc.text.name) ? ssc.text : missing("Data Removal beside this SSC"),
  ],
  ["CNL", upTo(0x0403, 0x20, "CNL 1.00")],
  ["Note", upTo(0x0403, 0x20, "CNL application note")],
  ["DataStore", upTo(0x0202, 0x21, "Additional DataStore Tables 1.01")],
  ["BlockSID", upTo(0x0402, 0x20, "Block SID 1.01")],
  ["PSID", () => held("PSID 1.00")],
  ["TP4005", () => held("NVMe TP 4005")],
  ["SUM", () => missing("Single User Mode")],
  ["SIIS", () => missing("SIIS")],
  ["NVMe", () => missing("NVM Express")],
]);

/** A document that is not known here is a missing text. */
export function basisOf(clause: string, can: Capabilities): Basis {
  const [document = ""] = clause.split(" ");
  const text = TEXTS.get(document)?.(can) ?? missing(document);
  return { kind: text.held ? "clause" : "missing-text", source: text.name };
}
