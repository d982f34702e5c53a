// Which switches a search means.

const FULL_HEX = /^(?:[0-9a-f]{16}|[0-9a-f]{2}(?::[0-9a-f]{2}){7})$/;

/** `switches` have `name` and `dpid`. An exact name beats a dpid, which beats part of either. */
export function find(words, switches) {
  const typed = words.trim();
  const text = typed.toLowerCase();
  const digits = text.replaceAll(/[:…]/g, ""); // the map cuts a long dpid with …
  const hex = (dpid) => BigInt(dpid).toString(16).padStart(16, "0");
  const number = /^(?:\d+|0x[0-9a-f]+)$/.test(text) ? BigInt(text) : null;
  const tests = [
    ({ name }) => name === typed,
    ({ name }) => name.toLowerCase() === text,
    ({ dpid }) => String(dpid) === text,
    ({ dpid }) => (FULL_HEX.test(text) ? hex(dpid) === digits : BigInt(dpid) === number),
    ({ name }) => name.toLowerCase().includes(text),
    ({ dpid }) => digits.length >= 4 && hex(dpid).endsWith(digits),
  ];
  return tests.map((test) => switches.filter(test)).find((found) => found.length) ?? [];
}
