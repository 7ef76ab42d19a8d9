// Requests to the viewer's server. Each address starts with the token.
const STOPPED = "The viewer has stopped. Keep this page open, start `preemacs view` again on the same port, and try once more.";
let token = location.pathname.split("/")[1], secret;

export const addressOf = (path) => ["", token, ...path.map(encodeURIComponent)].join("/");
export const rememberSecret = (given) => (secret = given);

const send = (address, options) => fetch(address, options).catch(() => {
  throw new Error(STOPPED);
});

// A viewer that was started again has a new token, which viewer/resuming.py works out in the same way.
async function resume() {
  const bytes = (text) => new TextEncoder().encode(text), salt = await (await send("/salt")).text();
  const key = await crypto.subtle.importKey("raw", bytes(secret), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signed = new Uint8Array(await crypto.subtle.sign("HMAC", key, bytes(salt)), 0, 16);
  token = Array.from(signed, (byte) => byte.toString(16).padStart(2, "0")).join("");
  history.replaceState(null, "", `/${token}/${location.hash}`);
}

export async function ask(path, body) {
  const options = body === undefined ? {} : { method: "POST", body };
  let response = await send(addressOf(path), options);
  if (response.status === 403 && secret) response = await resume().then(() => send(addressOf(path), options));
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const askJson = async (path, body) => (await ask(path, body)).json();
export const askBytes = async (path) => (await ask(path)).arrayBuffer();

// A surface in the MZ3 format, with views of its two arrays.
export async function askMesh(path) {
  const buffer = await askBytes(path), [, faceCount, pointCount] = new Uint32Array(buffer, 0, 4);
  const faces = new Uint32Array(buffer, 16, 3 * faceCount);
  return { buffer, faces, points: new Float32Array(buffer, 16 + faces.byteLength, 3 * pointCount) };
}
