// Cases that others write against the library, to run among ours.
import { AssertionError } from "node:assert";
import { inspect } from "node:util";
import { type Namespace, NvmeClient } from "../host/nvme/client.js";
import { OpalClient } from "../host/tcg/client.js";
import type { Initiator } from "../nvme/spec/initiator.js";
import { errorMessage, UserError } from "../support/errors.js";
import { printable } from "../support/text.js";
import type { Case } from "./case.js";
import type { Fixture } from "./fixture/fixture.js";
import { Departure, Skip, Stop } from "./fixture/verdict.js";

/** A drive in its factory state. It is put back into that after the case. */
export interface ConformanceDrive {
  /** What is sent through it shows in a failure's exchange. */
  readonly initiator: Initiator;
  readonly nvme: NvmeClient;
  /** An attached namespace. */
  readonly namespace: Namespace;
  /** The SID's PIN, and after activation Admin1's. */
  readonly password: Buffer;
  /** Skips the case on a drive with no TCG. */
  opal(): Promise<OpalClient>;
  /** Skips the case where the power cannot be cycled. */
  powerCycle(): Promise<void>;
  skip(reason: string): never;
}

/** A module for `opaldrive conformance --cases` has a list of these as its default export. */
export interface ConformanceCase {
  /** Such as "acme/erase/keeps-neighbours". */
  readonly id: string;
  readonly title: string;
  /** Such as "Opal 4.3.7". */
  readonly clauses?: readonly string[];
  /** Fails by throwing. */
  run(drive: ConformanceDrive): void | Promise<void>;
}

function driveOf(fixture: Fixture): ConformanceDrive {
  const { initiator, disk, factoryPin } = fixture;
  return {
    initiator,
    nvme: new NvmeClient(initiator),
    namespace: { nsid: disk.nsid, blockSize: disk.blockSize, blocks: disk.blocks },
    password: Buffer.from(factoryPin),
    async opal() {
      await fixture.level0();
      return OpalClient.connect(initiator);
    },
    powerCycle: () => fixture.powerCycle(),
    skip(reason) {
      throw new Skip(String(reason));
    },
  };
}

function asDeparture(error: unknown): Departure {
  if (!(error instanceof AssertionError)) return new Departure("the case", "no error", errorMessage(error));
  const [expected, actual] = [error.expected, error.actual].map((value) => inspect(value, { breakLength: Infinity }));
  return new Departure(
    error.generatedMessage ? `assert ${error.operator}` : error.message,
    expected ?? "",
    actual ?? "",
  );
}

function isCase(value: Partial<Record<keyof ConformanceCase, unknown>> | null | undefined): value is ConformanceCase {
  const { id, title, clauses = [], run } = value ?? {};
  const areTexts = Array.isArray(clauses) && [id, title, ...clauses].every((text) => typeof text === "string");
  return areTexts && id !== "" && typeof run === "function";
}

/** @internal `source` names the module, which is what the verdicts rest on. */
export function adoptCases(exported: unknown, source: string): Case[] {
  if (!Array.isArray(exported) || exported.length === 0 || !exported.every(isCase)) {
    throw new UserError(`${source} must export, as its default, a list of { id, title, clauses?, run(drive) }`);
  }
  return exported.map((outside) => ({
    id: printable(outside.id),
    title: printable(outside.title),
    clauses: (outside.clauses?.length ? outside.clauses : [source]).map(printable),
    basis: { kind: "clause", source: printable(source) },
    async run(fixture) {
      // Its sessions pass the fixture by, so it may have changed anything.
      fixture.sessions.signedIn = true;
      fixture.sessions.isUnsettled = true;
      try {
        await outside.run(driveOf(fixture));
      } catch (error) {
        throw error instanceof Skip || error instanceof Stop ? error : asDeparture(error);
      }
    },
  }));
}
