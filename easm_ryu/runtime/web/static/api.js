// Reads the controller's HTTP API.

const TIMEOUT_MS = 3000;
const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** A dpid has 64 bits and a JavaScript number 53, so long integers are read as strings. */
function parse(text) {
  const quoteIfLong = (token) => (/^\d{16,}$/.test(token) ? `"${token}"` : token);
  return JSON.parse(text.replace(STRING_OR_NUMBER, quoteIfLong));
}

export async function get(name) {
  const response = await fetch(`api/v1/${name}`, {
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  return parse(await response.text());
}
