#!/usr/bin/env -S `_=\_/bin/sh\_#` node
":" //; script=$(PATH=${PATH:+$PATH:}/usr/bin:/bin readlink -f "$0"); . "${script%/*}/kawipiko"

// A script for sh on Unix, and for Node on Windows. `scripts/launch.js` explains the lines above.

import { launch } from "../scripts/launch.js";

launch("kawipiko");
