// Taking over a drive whose SID PIN is not the MSID must never leave it with a PIN that nobody knows.
import { describe, expect, test } from "vitest";
import { runCases } from "../../src/conformance/run.js";
import { NvmeClient } from "../../src/host/nvme/client.js";
import { Channel } from "../../src/host/tcg/channel.js";
import { withSession } from "../../src/host/tcg/session-manager.js";
import { Column } from "../../src/tcg/spec/columns.js";
import { Authority, CPin, Sp } from "../../src/tcg/spec/uids.js";
import { casesOf, expectNoFailure, newSubject } from "./subjects.js";

const CASES = casesOf("opal/life-cycle/ownership", "opal/life-cycle/revert", "psid/revert", "opal/ranges/locked");
const PASSWORD = Buffer.from("the owner's");

async function asSid({ initiator }, pin, work = () => {}) {
  const channel = await Channel.open(new NvmeClient(initiator));
  return withSession(channel, { sp: Sp.Admin, authority: Authority.SID, pin }, work);
}

describe.each(["msid", "label"])("where a Revert gives the SID the %s's PIN", (revertedSidPin) => {
  async function labelled() {
    const subject = await newSubject({
      opal: { initialSidPin: "label", revertedSidPin, tryLimit: 1, triesPersist: true },
    });
    const [msid, label] = [subject.drive.label.msid, subject.drive.label.sid].map((pin) => Buffer.from(pin));
    return { subject, label, reverted: revertedSidPin === "msid" ? msid : label };
  }

  test.each([
    ["nothing", () => ({})],
    ["the PSID alone", ({ labelPsid }) => ({ psid: labelPsid })],
  ])("with %s, a new drive is refused, and its one try is not spent", async (_, secretsOf) => {
    const { subject, label } = await labelled();
    await expect(runCases({ ...subject, ...secretsOf(subject) }, CASES)).rejects.toThrow("--factory-pin-file");
    await asSid(subject, label);
  });

  test("with the label's PIN, it is judged, and left as a Revert leaves it", async () => {
    const { subject, label, reverted } = await labelled();
    expect(expectNoFailure(await runCases({ ...subject, factoryPin: label }, CASES))).toHaveLength(CASES.length);
    await asSid(subject, reverted);
  });

  test("with its owner's password alone, it is left with a PIN that the owner knows", async () => {
    const { subject, label, reverted } = await labelled();
    await asSid(subject, label, (session) => session.set(CPin.SID, { [Column.C_PIN.PIN]: PASSWORD }));
    const passed = expectNoFailure(await runCases({ ...subject, password: PASSWORD }, CASES));
    expect(passed).toContain("opal/ranges/locked");
    await asSid(subject, revertedSidPin === "msid" ? reverted : PASSWORD);
  });
});
