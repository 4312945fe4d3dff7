/** The file that gives paths their headers and passwords. */
export const HEADERS_NAME = "_headers";
/** The files that are read as rules, and not served. */
export const RULE_FILE_NAMES = [HEADERS_NAME, "_redirects", "_redirects.txt"];
/** At the top of an upload, this is read too. */
export const NETLIFY_TOML = "netlify.toml";
