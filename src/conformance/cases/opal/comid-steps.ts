// Requests on protocol 2, through the drive's first ComID.
import type { SecurityAddress } from "../../../host/nvme/client.js";
import type { Decoded } from "../../../support/layout.js";
import type { ExtendedComId } from "../../../tcg/spec/packets.js";
import {
  COM_ID_RESPONSE_LENGTH,
  ComId,
  ComIdRequest,
  ComIdState,
  comIdRequest,
  comIdResponse,
  extendedComId,
  Protocol,
} from "../../../tcg/spec/protocols.js";
import type { Condition } from "../../fixture/capabilities.js";
import type { Fixture } from "../../fixture/fixture.js";
import { expectEqual, expectFields, expectThat } from "../../fixture/verdict.js";
import { SECTOR } from "../steps.js";

export const MANAGED: Condition = [(c) => c.features.tper?.comIdManagement, "the drive has no ComID management"];

type Request = Partial<Decoded<typeof comIdRequest>>;
type State = keyof typeof ComIdState;

export const management = (comId: number): SecurityAddress => ({ protocol: Protocol.Management, comId });

export async function response(
  t: Fixture,
  length = SECTOR.length,
  comId = t.channel.comId,
): Promise<Decoded<typeof comIdResponse>> {
  const bytes = await t.nvme.securityReceive(management(comId), length);
  return comIdResponse.decode(Buffer.concat([bytes], comIdResponse.size));
}

export function send(t: Fixture, request: Request, comId = t.channel.comId): Promise<void> {
  const payload = Buffer.concat([comIdRequest.encode({ comId, ...request })], SECTOR.length);
  return t.nvme.securitySend(management(comId), payload);
}

export async function getComId(t: Fixture): Promise<ExtendedComId> {
  t.sessions.isUnsettled = true;
  return extendedComId.decode(await t.nvme.securityReceive(management(ComId.GetComId), SECTOR.length));
}

/** VERIFY_COMID_VALID answers with one of these states. */
export async function expectState(t: Fixture, asked: Request, ...states: State[]): Promise<void> {
  const request = { ...asked, request: ComIdRequest.VerifyComIdValid };
  await send(t, request);
  const answer = await response(t);
  expectFields("the response to VERIFY_COMID_VALID", answer, request);
  expectEqual("its length", answer.length, COM_ID_RESPONSE_LENGTH.VerifyComIdValid);
  const state = Object.entries(ComIdState).find(([, code]) => code === answer.result)?.[0] as State;
  expectThat("the ComID's state", state ?? answer.result, states.join(" or "), states.includes(state));
}
