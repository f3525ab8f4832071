import { asInteger, asList, given } from "../engine/arguments.js";
import type { Invocation } from "../engine/catalog.js";
import type { Feature } from "../engine/feature.js";
import { checkParameter, MethodError } from "../error.js";
import { activates } from "../opal/life-cycle.js";
import { Parameter } from "../spec/parameters.js";
import { Method } from "../spec/uids.js";
import { lockingOf, withLocking } from "../state.js";

function divideDataStore(call: Invocation): void {
  const listed = given(call.args, "DataStoreTableSizes", asList) ?? given(call.args, "AsInReactivate", asList) ?? [];
  if (listed.length === 0) return;
  const dataStoreSizes = listed.map((size) => asInteger(size, "a table's size"));
  const { dataStoreTables, dataStoreSize, dataStoreAlignment } = call.profile.opal;
  if (listed.length > dataStoreTables || dataStoreSizes.reduce((sum, size) => sum + size) > dataStoreSize) {
    const reason = `there is room for ${dataStoreTables} tables and ${dataStoreSize} bytes in all (DataStore 3.1.2.1)`;
    throw new MethodError("INSUFFICIENT_SPACE", reason);
  }
  // The alignment is that of the tables after the first (DataStore 4.2.1.7).
  const areAligned = dataStoreSizes.slice(1).every((size) => size % dataStoreAlignment === 0);
  checkParameter(
    areAligned,
    `an additional table's size must be a multiple of ${dataStoreAlignment} (DataStore 3.1.2.1)`,
  );
  call.state = withLocking(call.state, { setup: { ...lockingOf(call.state).setup, dataStoreSizes } });
}

/** Additional DataStore Tables: Activate and Reactivate may divide the DataStore's space. */
export const dataStores: Feature = {
  level0: ({ profile: { opal } }) => ({
    dataStore: {
      maxTables: opal.dataStoreTables,
      maxTotalSize: opal.dataStoreSize,
      sizeAlignment: opal.dataStoreAlignment,
    },
  }),
  adminSp(sp) {
    sp.amend(Method.Activate, {
      // Some hosts give the list the number that it has in Reactivate.
      optional: {
        DataStoreTableSizes: Parameter.Activate.DataStoreTableSizes,
        AsInReactivate: Parameter.Reactivate.DataStoreTableSizes,
      },
      after(call) {
        if (activates(call)) divideDataStore(call);
      },
    });
  },
  lockingSp(sp) {
    const { DataStoreTableSizes } = Parameter.Reactivate;
    sp.amend(Method.Reactivate, { optional: { DataStoreTableSizes }, after: divideDataStore });
  },
};
