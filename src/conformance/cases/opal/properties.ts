import { exchangeProperties, type Properties } from "../../../host/tcg/session-manager.js";
import { MINIMUM_PROPERTIES } from "../../../tcg/spec/parameters.js";
import { Method, Table } from "../../../tcg/spec/uids.js";
import { group } from "../../case.js";
import { byteRange } from "../../fixture/actor.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectAtLeast, expectEqual, expectFields, Skip } from "../../fixture/verdict.js";
import { allowTperReset, tperReset } from "../steps.js";

export const propertiesCases = group("opal/properties", "tcg");
const { check, choice } = propertiesCases;

const LARGER = { MaxComPacketSize: 4096, MaxPacketSize: 4076, MaxIndTokenSize: 4040 };

async function expectHostMinima(t: Fixture, offered: Properties): Promise<void> {
  expectFields("HostProperties", (await exchangeProperties(t.channel, offered)).host, MINIMUM_PROPERTIES);
}

check("minima", "Opal 4.1.1.1", "the TPer's properties meet the minima", async (t) => {
  const { tper } = await exchangeProperties(t.channel);
  const limits = { ...MINIMUM_PROPERTIES, MaxResponseComPacketSize: 2048 };
  const counts = { MaxSessions: 1, MaxAuthentications: 2, MaxTransactionLimit: 1, DefSessionTimeout: 0 };
  for (const [name, least] of Object.entries({ ...limits, ...counts })) {
    // Zero stands for no limit (Core 5.2.2.2).
    if (tper[name] !== 0) expectAtLeast(name, tper[name], least);
  }
});

check("sizes", "Core 5.2.2.4.1", "a token fits a Packet, and a Packet its ComPacket", async (t) => {
  const { MaxComPacketSize, MaxPacketSize, MaxIndTokenSize } = (await exchangeProperties(t.channel)).tper;
  if (MaxComPacketSize && MaxPacketSize) expectAtLeast("MaxComPacketSize", MaxComPacketSize, MaxPacketSize);
  if (MaxPacketSize && MaxIndTokenSize) expectAtLeast("MaxPacketSize", MaxPacketSize, MaxIndTokenSize);
});

check("host-obeyed", "Core 5.2.2.4.1, Opal 3.3.1", "no reply is larger than the host has allowed", async (t) => {
  const size = MINIMUM_PROPERTIES.MaxComPacketSize;
  if (t.ssc.least.dataStore < size) throw new Skip("the DataStore may be smaller than a reply");
  const admin = await t.activate();
  for (const small of Object.keys(LARGER) as (keyof typeof LARGER)[]) {
    await t.sessions.close();
    await exchangeProperties(t.channel, { ...LARGER, [small]: MINIMUM_PROPERTIES[small] });
    await admin.call(Table.DataStore, Method.Get, [byteRange(0, size)], "RESPONSE_OVERFLOW");
  }
});

check("tper-reset", "Opal 3.2.3", "TPER_RESET forgets the host's properties", async (t) => {
  await allowTperReset(t);
  await t.sessions.close();
  await exchangeProperties(t.channel, LARGER);
  await tperReset(t);
  await expectHostMinima(t, { MaxMethods: 1 });
});

check("host", "Core 5.2.2.3", "all host properties are returned, whichever were sent", async (t) => {
  await expectHostMinima(t, { MaxMethods: 1 });
});

check("host-too-small", "Core 5.2.2.3", "a host property below the minimum is raised to it", async (t) => {
  await expectHostMinima(t, { MaxComPacketSize: 512, MaxPacketSize: 492, MaxIndTokenSize: 456 });
});

check("host-unknown", "Core 5.2.2.3", "an unknown host property is not returned", async (t) => {
  const { host } = await exchangeProperties(t.channel, { NoSuchProperty: 1 });
  expectEqual("NoSuchProperty", host.NoSuchProperty, undefined);
});

check("host-kept", "Core 5.2.2.3", "a host property that is left out keeps its value", async (t) => {
  const { host } = await exchangeProperties(t.channel, LARGER);
  expectFields("HostProperties", (await exchangeProperties(t.channel, { MaxMethods: 1 })).host, host);
});

check("stack-reset", "Core 5.2.2.4.5", "STACK_RESET forgets the host's properties", async (t) => {
  t.need("opal2");
  await exchangeProperties(t.channel, LARGER);
  await t.channel.resetStack();
  await expectHostMinima(t, { MaxMethods: 1 });
});

check("power-cycle", "Core 5.2.2.4.4", "a power cycle forgets the host's properties", async (t) => {
  t.need("powerCycle");
  await exchangeProperties(t.channel, LARGER);
  await t.powerCycle();
  await expectHostMinima(t, { MaxMethods: 1 });
});

choice("read-sessions", "Core 5.2.2.2", "MaxReadSessions is no more than MaxSessions", async (t) => {
  const { MaxSessions, MaxReadSessions } = t.can.properties;
  if (!MaxSessions || !MaxReadSessions) throw new Skip("the drive reports no limit on read-only sessions");
  expectAtLeast("MaxSessions", MaxSessions, MaxReadSessions);
});
