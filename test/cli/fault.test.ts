import { expect, test } from "vitest";
import { cli, runCli } from "../support/cli.js";
import { hostsOn, NS1 } from "../support/hosts.js";
import { servedFolder } from "../support/served.js";

test("faults are added, counted, listed and cleared", async () => {
  const { dir, drive } = await servedFolder();
  const { nvme, opal } = await hostsOn(drive.connect());
  const read = () => nvme.read(NS1, 100, 1);
  await cli("fault", dir, "add", "--opcode", "read", "--lba", "96+8", "--status", "unrecovered-read-error");
  await cli("fault", dir, "add", "--method", "get", "--object", "C_PIN_MSID", "--nth", "2", "--tcg-status", "fail");
  await expect(read()).rejects.toThrow("Unrecovered Read Error");
  await opal.msid();
  await expect(opal.msid()).rejects.toThrow("FAIL");
  await opal.msid();
  expect(await cli("fault", dir, "list")).toBe(
    `Fault  Matches         Does                    From match  Times   Matched  Struck
1      Read, 96+8      Unrecovered Read Error  1           always  1        1
2      C_PIN_MSID.Get  FAIL                    2           1       3        1
`,
  );
  await cli("fault", dir, "clear", "1");
  expect(await read()).toEqual(Buffer.alloc(512));
  expect(JSON.parse(await cli("fault", dir, "list", "--json"))).toEqual({
    faults: [{ id: 2, match: "C_PIN_MSID.Get", action: "FAIL", nth: 2, times: 1, matched: 3, struck: 1 }],
  });
  await cli("fault", dir, "clear");
  expect(await cli("fault", dir, "list")).toBe("No faults\n");
});

test.each([
  ["--status 0x281 --retry --times 3", { action: { kind: "status", status: 0x281, retry: true }, times: 3 }],
  [
    "--protocol 1 --comid 0x1000 --replace 4:AB --replace 0x10:0102 --until power-cycle",
    {
      match: { protocol: 1, comId: 0x1000 },
      action: {
        patches: [
          { offset: 4, hex: "ab" },
          { offset: 16, hex: "0102" },
        ],
      },
      until: "power-cycle",
    },
  ],
  [
    "--log 0x81 --status 6 --more --retry-delay 300",
    { match: { log: 0x81 }, action: { more: true, retry: true, retryDelay: 300 } },
  ],
  ["--truncate 0", { action: { kind: "truncate", bytes: 0 }, times: null }],
  ["--smart-warning temperature,reliability", { action: { kind: "smart-warning", bits: 0b110 } }],
  [
    "--method assign --power-loss after",
    { match: { method: "Assign" }, action: { kind: "power-loss", when: "after" } },
  ],
])("add %s arms that fault, and prints its number", async (flags, fault) => {
  const { dir, drive } = await servedFolder();
  expect(JSON.parse(await cli("fault", dir, "add", ...flags.split(" "), "--json")).id).toBe(1);
  expect(drive.faults.list()).toMatchObject([fault]);
});

test.each([
  [["add", "--opcode", "read"], 2, "exactly one thing"],
  [["add", "--corrupt", "--fatal"], 2, "exactly one thing"],
  [["add", "--opcode", "raed", "--corrupt"], 2, 'The nearest name is "read"; see'],
  [["add", "--opcode", "2", "--corrupt"], 2, "admin:2 or io:2"],
  [["add", "--method", "Get", "--corrupt"], 1, "strikes NVMe commands"],
  [["add", "--opcode", "read", "--slow-tper", "3"], 1, "match a method alone"],
  [["add", "--object", "SID", "--method", "StartSession", "--tcg-status", "FAIL"], 1, "never on SID"],
  [["add", "--replace", "4:abc"], 2, "Write OFFSET:HEX"],
  [["add", "--corrupt", "--more"], 2, "--more needs --status"],
  [["clear", "--json"], 2, "only add and list take --json"],
  [["clear", "9"], 1, "no fault 9"],
])("%j is refused", async (args, status, message) => {
  const { dir, drive } = await servedFolder();
  expect(await runCli(["fault", dir, ...args])).toMatchObject({ status, stderr: expect.stringContaining(message) });
  expect(drive.faults.list()).toEqual([]);
});
