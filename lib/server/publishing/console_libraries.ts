// The libraries of the console, as texts, so that every kind of build holds them.

import fflate from "fflate/browser" with { type: "text" };
import htm from "htm" with { type: "text" };
import preact from "preact" with { type: "text" };
import hooks from "preact/hooks" with { type: "text" };

/** By the names in the console's import map. */
export const LIBRARIES: ReadonlyMap<string, string> = new Map(
  Object.entries({ "fflate.js": fflate, "htm.js": htm, "preact.js": preact, "hooks.js": hooks }),
);
