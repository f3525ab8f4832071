import fc from "fast-check";
import { expect, test } from "vitest";
import { MemoryFolder } from "../../src/files/memory-folder.js";
import { readState, replaceState } from "../../src/store/state-file.js";
import { DamagedStateError } from "../../src/store/store.js";
import { fuzzRuns } from "../support/fuzz.js";
import { spoilt } from "../support/spoil.js";
import { EVERY_CAPABILITY } from "./every-capability.js";
import { commit, download, firmwareImage } from "./firmware-image.js";
import { ALL, admin, io, openBench, sectors, TWO_NAMESPACES, testBench } from "./host.js";
import { attach, PERSIST, resv, setHostId } from "./paths-host.js";
import { frame, permit, rpmbAddress } from "./rpmb-host.js";

const INTERNAL_ERROR = 0x006;

/** Between them they use every saved value. */
const PROBES = [
  ...[1, 2].flatMap((nsid) => [
    admin.identify(0, nsid),
    admin.identify(3, nsid),
    io.read(nsid, 0, 8),
    io.write(nsid, 4, sectors(8, 1)),
  ]),
  admin.identify(1),
  ...[2, 6, 0x81].map((id) => admin.log(id, 564)),
  ...[1, 4, 6, 0xb].map((id) => admin.get(id, 2)),
  ...[2, 3, 7].map((type) => admin.securitySend(rpmbAddress(0), frame({ type, data: sectors(1) }))),
  ...[3, 8, 0xc, 0x10d, 0xe].map((id) => admin.log(id, 8192)),
  admin.log(2, 512, 1),
  admin.get(2),
  resv.report(),
  resv.acquire(1, 2),
  commit(2, 2),
  admin.create(8),
  admin.format(ALL),
];

/** Leaves something in all that the further capabilities save. */
async function useEveryCapability({ host, drive }) {
  await host.ok(admin.format(2, 2 | (1 << 5)), admin.save(2, 3), admin.create(8), attach(3, 1));
  await host.ok(download(firmwareImage("2.0")), commit(1, 2));
  await host.ok(setHostId(1), resv.register(1, PERSIST), resv.acquire(1, 1));
  drive.doorSide.injectCriticalWarning(4);
}

async function livedInState(sanitizing, nvme) {
  const bench = await testBench({ ...TWO_NAMESPACES, nvme, opal: { ranges: 8, users: 9 } });
  const { host, clock, folder, drive } = bench;
  await clock.advance(1);
  await permit(host, 3);
  if (nvme) await useEveryCapability(bench);
  await host.ok(
    io.uncorrectable(1, 3, 2),
    io.uncorrectable(1, 9, 1),
    admin.save(4, 350),
    admin.save(6, 0),
    admin.selfTest(2),
  );
  await clock.advance(10_000);
  await host.ok(admin.selfTest(2), sanitizing ? admin.sanitize(0x203) : admin.protect(2, 3));
  await drive.close();
  return readState(folder);
}

test.each([
  ["at rest", false, undefined],
  ["in a sanitize", true, undefined],
  ["with every capability", false, EVERY_CAPABILITY],
])("a spoilt section of a drive %s is refused as damaged, or makes a drive that works", async (_, sanitizing, keys) => {
  const state = await livedInState(sanitizing, keys);
  const outcomes = new Set();
  const property = fc.asyncProperty(spoilt(state.nvme), async (nvme) => {
    const folder = new MemoryFolder();
    await replaceState(folder, { ...state, nvme });
    const bench = await openBench(folder).catch((error) => error);
    outcomes.add(bench instanceof Error);
    if (bench instanceof Error) return void expect(bench).toBeInstanceOf(DamagedStateError);
    for (const wait of [1, 10_000]) {
      await bench.clock.advance(wait);
      for (const probe of PROBES) expect(await bench.host.status(probe)).not.toBe(INTERNAL_ERROR);
    }
    await bench.drive.powerCycle();
    await bench.close();
  });
  await fc.assert(property, { numRuns: fuzzRuns(300) });
  expect(outcomes.size).toBe(2);
});
