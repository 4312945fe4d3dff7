// The dates of releases rise for each host, and no host moves another's.

import assert from "node:assert/strict";
import { ReleaseDates } from "../../lib/server/catalog/release_dates.ts";
import { secondOfSwitch } from "../../lib/site/headers/release_date.ts";

Deno.test("a burst of releases and a deletion delay the dates of that host alone", () => {
  const dates = new ReleaseDates();
  let last = 0;
  for (let id = 1; id <= 1000; id++) {
    const date = dates.of("busy.test", id);
    assert(date > last);
    assert.equal(dates.of("busy.test", id), last = date);
  }
  dates.forget("busy.test");
  assert(dates.of("new.test", 1001) <= secondOfSwitch());
  assert(dates.of("busy.test", 1002) > last);
});
