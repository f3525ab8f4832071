// What a host learns of a drive before it opens a session. Only the released exports are used, so any release can be asked.
const IDENTIFY = 0x06;
const LEVEL0 = { protocol: 1, comId: 0x0001 };
const NAMESPACE_LEVEL0 = { protocol: 1, comId: 0x0002, nsid: 1 };
const SESSION_MANAGER = { protocol: 1, comId: 0x1000 };
const NGUID = [104, 120];

/** Properties with no host properties, in its ComPacket, Packet and Subpacket. */
const PROPERTIES_CALL = Buffer.from(
  [
    "00000000 10000000 00000000 00000000 00000040",
    "00000000 00000000 00000000 00000000 00000000 00000028",
    "00000000 00000000 0000001b",
    "f8 a8 00000000000000ff a8 000000000000ff01 f0 f1 f9 f0000000f1 00",
  ]
    .join("")
    .replaceAll(" ", ""),
  "hex",
);

/** The rows of 32 bytes that are not all zeros, each after its offset. */
function rows(bytes) {
  return Array.from({ length: bytes.length / 32 }, (_, row) => [row * 32, bytes.subarray(row * 32, row * 32 + 32)])
    .filter(([, row]) => row.some(Boolean))
    .map(([offset, row]) => `${offset}: ${row.toString("hex")}`);
}

export async function answersOf(drive, nvme) {
  const answer = (bytes) => bytes.then(rows, (error) => error.status);
  const identify = async (cns, nsid) => (await nvme.admin({ opcode: IDENTIFY, nsid, cdw10: cns, receive: 4096 })).data;
  // The serial number, the NQN's UUID and the NGUID are drawn for each drive.
  const controller = await identify(1);
  for (const drawn of [drive.label.serial, drive.label.nqn]) {
    const offset = controller.indexOf(drawn);
    controller.fill("?", offset, offset + drawn.length);
  }
  await nvme.securitySend(SESSION_MANAGER, Buffer.concat([PROPERTIES_CALL], 512));
  return {
    controller: rows(controller),
    namespace: rows((await identify(0, 1)).fill("?", ...NGUID)),
    anyNamespace: await answer(identify(0, 0xffffffff)),
    properties: await answer(nvme.securityReceive(SESSION_MANAGER, 2048)),
    protocols: await answer(nvme.securityReceive({ protocol: 0, comId: 0 }, 512)),
    level0: await answer(nvme.securityReceive(LEVEL0, 2048)),
    namespaceLevel0: await answer(nvme.securityReceive(NAMESPACE_LEVEL0, 2048)),
  };
}
