// The view as an address, such as `#t=2.5&group=239.1.1.1&router=E&large` or `#step=3&detail=all`.
const SWITCHES = ["large", "idle"];

// Seconds, as a scenario writes them: 2.5, 2.5s or 2500ms.
function secondsIn(text) {
  const [, number, unit] = /^(-?\d*\.?\d+) ?(ms|s)?$/.exec(text ?? "") ?? [];
  return number === undefined ? undefined : Number(number) / (unit === "ms" ? 1000 : 1);
}

// What is missing, or makes no sense, is undefined.
function readAddress() {
  const asked = new URLSearchParams(location.hash.slice(1)), router = routerNamed(asked.get("router"));
  return {
    t: secondsIn(asked.get("t")),
    step: /^-?\d+$/.test(asked.get("step")) ? Number(asked.get("step")) : undefined,
    router: router < 0 ? undefined : router,
    group: asked.get("group"),
    detail: asked.get("detail"),
    switches: SWITCHES.filter((name) => asked.has(name)),
  };
}

let addressTimer = null, addressToWrite = null;

// Browsers refuse very frequent changes, so those that follow one within a moment are written together.
function writeAddress({ switches, ...values }) {
  const given = Object.entries(values).filter(([, value]) => value !== undefined && value !== "");
  const pairs = given.map(([name, value]) => `${name}=${encodeURIComponent(value).replaceAll("%3A", ":")}`);
  addressToWrite = `#${[...pairs, ...switches].join("&")}`;
  if (!addressTimer) flushAddress();
}

function flushAddress() {
  const isDue = addressToWrite !== null && addressToWrite !== (location.hash || "#");
  if (isDue) history.replaceState(null, "", addressToWrite);
  addressToWrite = null;
  addressTimer = isDue ? setTimeout(flushAddress, 300) : null;
}
