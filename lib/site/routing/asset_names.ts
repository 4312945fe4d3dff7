// Under `--spa`, a missing script or image must be a 404 and not the app's page, which a browser would
// try to run or show. The name alone decides, so that caches need tell no two requests apart.

const EXTENSIONS = `js mjs cjs css map wasm json webmanifest xml txt csv pdf zip gz
  png jpg jpeg gif webp avif svg ico bmp woff woff2 ttf otf eot
  mp4 webm mov mp3 m4a ogg wav vtt m3u8 glb gltf bin pbf mvt pmtiles geojson`;
const ASSET_NAME = new RegExp(`\\.(${EXTENSIONS.split(/\s+/).join("|")})$`, "i");

/** Whether a path ends like a file that is no page. `/users/j.doe` and `/v1.2` do not. */
export function namesAsset(path: string): boolean {
  return ASSET_NAME.test(path);
}
