import { NvmeStatusError } from "../../src/host/nvme/error.js";
import { TcgStatusError } from "../../src/host/tcg/error.js";

/** How the drive answered: `{ status: "SUCCESS", value }`, or the status of its refusal, be it TCG's or NVMe's. */
export async function outcomeOf(request) {
  try {
    return { status: "SUCCESS", value: await request };
  } catch (error) {
    if (error instanceof TcgStatusError || error instanceof NvmeStatusError) return { status: error.status };
    throw error;
  }
}
