// The bounds on rules, checked in a finished archive, since one can be uploaded as it is.

import { HEADER_RULES_KEY, headerRulesIn } from "../../../archive/header_rules.ts";
import { LOCK_PREFIX, readLock } from "../../../archive/locks.ts";
import type { Archive } from "../../../archive/reader.ts";
import { recordsOf } from "../../../archive/records.ts";
import { decodeRuleNode, MAX_NODE_SIZE, RULE_KEY_PREFIX } from "../../../archive/rule_tree.ts";
import { checkRuleLimit, checkWildcards } from "../../../archiver/limits.ts";
import { DamageError, quote } from "../../../errors.ts";
import { textOf } from "../../../url_text.ts";

const RULES_PREFIX = `${HEADER_RULES_KEY}:`;

/** Throws a `LimitError` past a bound, and a `DamageError` for a rule that cannot be read. */
export function checkArchiveLimits(archive: Archive): void {
  const { cdb, features, hasLocks } = archive;
  if (!features.headerRules && !features.rules && !hasLocks) return;
  let [blocks, redirects] = [0, 0];
  for (const { key, position, length } of recordsOf(archive)) {
    if (key.startsWith(RULES_PREFIX)) {
      const origin = `The headers of ${quote(`${textOf(key.slice(RULES_PREFIX.length))}/`)}`;
      checkRuleLimit("folderBytes", length, origin);
      for (const { pattern, changes } of headerRulesIn(cdb, position, length)) {
        checkWildcards(pattern, origin);
        // The archiver itself adds a bare one for each further path of a protected file.
        if (pattern.length > 1 || changes.length > 0) {
          checkRuleLimit("headerBlocks", ++blocks, origin);
        }
      }
    } else if (key.startsWith(RULE_KEY_PREFIX)) {
      if (length > MAX_NODE_SIZE) throw new DamageError("a rule is too long");
      const { exact, splat } = decodeRuleNode(cdb.read(position, length));
      checkRuleLimit("redirects", redirects += exact.length + splat.length, "The archive");
    } else if (key.startsWith(LOCK_PREFIX)) {
      const { hashes } = readLock(cdb, Number(key.slice(LOCK_PREFIX.length)));
      checkRuleLimit("loginsOfLock", hashes.length, "The archive");
    }
  }
}
