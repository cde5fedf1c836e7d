// Keeps the recording up to date from a running lab.
const SERIES = ["frames", "details", "messages", "noted"];
const POLL_EVERY_MS = 500;

async function poll(onNews) {
  try {
    // The last frame is asked for again, since the recorder may have replaced it.
    const kept = SERIES.map((name) => Math.max(0, run[name].length - 1));
    const fresh = await (await fetch(`run.json?from=${kept}`)).json();
    SERIES.forEach((name, index) => (fresh[name] = [...run[name].slice(0, kept[index]), ...fresh[name]]));
    Object.assign(run, fresh);
    setTimeout(poll, POLL_EVERY_MS, onNews);
  } catch {
    Object.assign(run, { live: false, ended: true });
  }
  onNews();
}
