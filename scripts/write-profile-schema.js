// Writes profile.schema.json from the built code. A test fails when the two differ.
import { writeFileSync } from "node:fs";
import { profileJsonSchema } from "../dist/profile/schema.js";

writeFileSync("profile.schema.json", `${JSON.stringify(profileJsonSchema(), undefined, 2)}\n`);
