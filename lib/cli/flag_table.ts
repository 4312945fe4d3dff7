// The commands and their flags. Parsing, `--help` and the manual's test all read these tables.

import { ARCHIVER_FLAGS, ARCHIVER_GROUPS } from "./archiver/flags.ts";
import { type FlagTable, tableOf } from "./flag_group.ts";
import { SERVER_FLAGS, SERVER_GROUPS } from "./server/flags.ts";
import { SITE_SHAPE_FLAGS } from "./site_shape.ts";

/** Flags that print something and exit, on every command. */
export const INFO_FLAGS = {
  "help": { short: "h", help: "Print this help" },
  "man": { help: "Print the whole manual" },
  "version": { short: "v", help: "Print the version and build facts" },
  "sources-md5": { help: "Print the MD5 sums of the program's sources" },
  "sources-cpio": { help: "Print the sources as a gzipped cpio archive" },
  "sbom": { help: "Print the dependencies and their licences" },
  "sbom-text": { help: "The same as --sbom" },
  "sbom-txt": { help: "The same as --sbom" },
  "sbom-json": { help: "Print the dependencies as CycloneDX JSON" },
} as const satisfies FlagTable;

/** The name of a flag that prints something and exits. */
export type InfoFlag = keyof typeof INFO_FLAGS;

const INSPECT_GROUPS = [{
  heading: "What to show",
  flags: {
    "list": { help: "List every path with its status, type and size" },
    "get": { value: "URL", help: "Show the answer that the server would give" },
    "diff": { value: "OLD", help: "List the paths added, changed and removed since OLD" },
    "verify": { help: "Check every record and reference; exit 1 on damage" },
    "json": { help: "Print JSON" },
    "debug": { help: "Show stack traces" },
  },
}] as const;

const DEPLOY_GROUPS = [
  {
    heading: "Publishing",
    flags: {
      "to": { value: "URL", help: "The site, as in https://example.org:8443/sites/example.org" },
      "expires": { value: "DURATION", help: "Make it a preview that lasts this long, such as 7d" },
      "protect": { help: "Put the site behind the user:password in KAWIPIKO_PASSWORD" },
      "alias": { value: "HOST", repeatable: true, help: "Have this name redirect to the site" },
      "message": { value: "TEXT", help: "Record this with the release" },
      "strict": { help: "Change nothing if there is a warning" },
      "dry-run": { help: "Change nothing, and print what would change" },
    },
  },
  {
    heading: "What the site holds",
    flags: {
      ...SITE_SHAPE_FLAGS,
      "immutable": {
        value: "GLOB",
        repeatable: true,
        help: "Cache and keep these too, like hashed names",
      },
    },
  },
  {
    heading: "In place of publishing",
    flags: {
      "list": { help: "List the kept releases" },
      "rollback": { help: "Go back to the release before the current one" },
      "promote": { value: "HOST", help: "Put this other site's current release live here" },
      "release": { value: "ID", help: "With --rollback or --promote, take this release" },
      "unprotect": { help: "With --promote, leave out the password that --protect gave" },
      "delete": { help: "Unpublish the site, and delete its releases" },
    },
  },
  {
    heading: "Output",
    flags: {
      "json": { help: "Print the server's answer as JSON" },
      "debug": { help: "Show stack traces" },
    },
  },
] as const;

const TOKEN_GROUPS = [{
  heading: "Tokens",
  flags: {
    "tokens": { value: "PATH", help: "The file of the server's --publish-tokens" },
    "list": { help: "List each token's id, date and hosts" },
    "revoke": { value: "ID", help: "Remove a token, by its id or by the token itself" },
  },
}, {
  heading: "A new token",
  flags: {
    "name": { value: "TEXT", help: "What lists and the history call it" },
    "expires": { value: "WHEN", help: "End it on this date, or after this time, such as 90d" },
    "read-only": { help: "Let it see sites, and change none" },
    "quota": { value: "MIB", help: "The most that its releases may take together" },
    "require-password": { help: "Refuse its sites unless every page has a password" },
    "max-lifetime": {
      value: "DURATION",
      help: "Refuse all but previews that last at most this long",
    },
  },
}] as const;

const SITES_GROUPS = [{
  heading: "Asking",
  flags: {
    "to": { value: "URL", help: "The server, as in https://example.org:8443" },
    "json": { help: "Print JSON" },
    "debug": { help: "Show stack traces" },
  },
}] as const;

const COPY_GROUPS = [{
  heading: "Copying",
  flags: {
    "from": { value: "PLACE", help: "A folder of sites, or s3://BUCKET/PREFIX" },
    "to": { value: "PLACE", help: "The bucket, or the folder" },
    "state-dir": { value: "PATH", help: "The state folder that has, or gets, the certificates" },
    "tokens": { value: "PATH", help: "A tokens file, to copy to or from PREFIX/tokens" },
    "debug": { help: "Show stack traces" },
  },
}] as const;

const TRY_A_FOLDER = "Serve a folder on http://127.0.0.1:8080/, and follow its changes";
const ARCHIVE_A_FOLDER = "kawipiko archiver --sources ./public --archive site.cdb --preset web";
const SERVE_AN_ARCHIVE = "kawipiko server --archive site.cdb --archive-mmap --watch --bind :8080";
const TO_A_SITE = "--to https://example.org:8443/sites/example.org";

/** The command lines that the program's help begins with, by what each does. */
export const PROGRAM_EXAMPLES = {
  [TRY_A_FOLDER]: "kawipiko ./public",
  "Pack it into one file, to deploy": ARCHIVE_A_FOLDER,
  "Serve that file on every interface, and reload when it is replaced": SERVE_AN_ARCHIVE,
};

/** The commands, with their help and their flags. */
export const COMMANDS = {
  server: {
    usage: "[DIR | FILE.cdb] [flags]",
    summary: "Serve a folder or an archive",
    examples: {
      [TRY_A_FOLDER]: "kawipiko server ./public",
      "Serve an archive on every interface, and reload when it is replaced": SERVE_AN_ARCHIVE,
      "Serve HTTP and HTTPS":
        "kawipiko server site.cdb --bind :80 --bind-tls :443 --tls-bundle tls.pem",
    },
    flags: SERVER_FLAGS,
    groups: SERVER_GROUPS,
    footer: "Each flag can also come from the environment: KAWIPIKO_ARCHIVE_MMAP=true is " +
      "--archive-mmap.\n--man explains them all.",
  },
  archiver: {
    usage: "--sources PATH --archive PATH [flags]",
    summary: "Turn a folder into an archive",
    examples: {
      "Archive a site, with brotli, gzip and ETags": ARCHIVE_A_FOLDER,
      "Compress only the files that have changed since the last run":
        `${ARCHIVE_A_FOLDER} --compress-cache cache.db`,
      "Leave source maps out, and fail on any warning":
        `${ARCHIVE_A_FOLDER} --exclude '*.map' --strict`,
    },
    flags: ARCHIVER_FLAGS,
    groups: ARCHIVER_GROUPS,
    footer: "--man explains each flag.",
  },
  inspect: {
    usage: "ARCHIVE [flags]",
    summary: "Show what an archive holds",
    examples: {
      "Summarise an archive": "kawipiko inspect site.cdb",
      "Show the answer to one request": "kawipiko inspect site.cdb --get /about",
      "Check it for damage before a deploy": "kawipiko inspect site.cdb --verify",
    },
    flags: tableOf(INSPECT_GROUPS),
    groups: INSPECT_GROUPS,
    footer: "--man explains each flag.",
  },
  deploy: {
    usage: "DIR | FILE --to URL [flags]",
    summary: "Publish a site on a server",
    examples: {
      "Publish a folder, sending only what has changed": `kawipiko deploy ./public ${TO_A_SITE}`,
      "Publish a preview for a week":
        "kawipiko deploy ./public --expires 7d --to https://example.org:8443/sites/7.example.org",
      "Go back one release": `kawipiko deploy --rollback ${TO_A_SITE}`,
    },
    flags: tableOf(DEPLOY_GROUPS),
    groups: DEPLOY_GROUPS,
    footer: "The token comes from KAWIPIKO_TOKEN.\n--man explains each flag.",
  },
  sites: {
    usage: "[HOST] --to URL [--json]",
    summary: "Show what is live on a server, and its visits",
    examples: {
      "List the sites that the token covers": "kawipiko sites --to https://example.org:8443",
      "Show one site's visits, broken links and history":
        "kawipiko sites example.org --to https://example.org:8443",
      "Give the list to a script": "kawipiko sites --to https://example.org:8443 --json",
    },
    flags: tableOf(SITES_GROUPS),
    groups: SITES_GROUPS,
    footer: "The token comes from KAWIPIKO_TOKEN.\n--man explains each flag.",
  },
  token: {
    usage: "--tokens PATH HOST... | --list | --revoke ID",
    summary: "Make, list and revoke the tokens for deploy",
    examples: {
      "Make a token for a site and its previews":
        "kawipiko token --tokens tokens example.org '*.preview.example.org'",
      "List the tokens": "kawipiko token --tokens tokens --list",
      "Revoke one, with no restart": "kawipiko token --tokens tokens --revoke 5d41402a",
    },
    flags: tableOf(TOKEN_GROUPS),
    groups: TOKEN_GROUPS,
    footer: "--man explains each flag.",
  },
  copy: {
    usage: "--from PLACE --to PLACE [flags]",
    summary: "Copy a server's sites into a bucket, or back",
    examples: {
      "Move a folder of sites into a bucket":
        "kawipiko copy --from /srv/sites --to s3://bucket/sites",
      "Take its certificates and tokens along":
        "kawipiko copy --from /srv/sites --to s3://bucket/sites --state-dir state --tokens tokens",
      "Back a fleet up, as a folder that one server can serve":
        "kawipiko copy --from s3://bucket/sites --to backup",
    },
    flags: tableOf(COPY_GROUPS),
    groups: COPY_GROUPS,
    footer:
      "The keys come from AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.\n--man explains each flag.",
  },
} as const;

/** The name of a command. */
export type Command = keyof typeof COMMANDS;
