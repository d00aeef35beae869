/** Why a part of the page did not load: its server has gone, lacks one of those files, or else that. @param {string} otherwise @param {string[]} paths */
export async function loadingError(otherwise, ...paths) {
  for (const path of ["pitchssl.json", ...paths]) {
    const response = await fetch(path, { cache: "no-store" }).catch(() => undefined);
    if (!response) return new Error("The page's server cannot be reached, and the tracker comes from there.");
    if (!response.ok) return new Error(`The server has no ${path}. Copy the whole of the exported folder to it.`);
  }
  return new Error(otherwise);
}
