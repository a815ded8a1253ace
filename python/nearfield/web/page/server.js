// What the server has said, and the ways to ask it for something.

import { Trails } from "./trails.js";

const ROWS = 200;
/** The server speaks twice a second, so a link that is this quiet or this far behind is lost. */
const PATIENCE_S = 4;
const RETRY_S = 1;
/** A change of these makes the earlier places wrong, or unwanted. */
const FRAMING = ["follow", "layout", "names", "signals"];

export const live = {
  status: null,
  role: "view",
  connected: false,
  refusal: null,
  trails: new Trails(),
  rows: [],
  lastFix: null,
  onChange() {},
};

const token = new URLSearchParams(location.search).get("token");
const monotonic = () => performance.now() / 1000;
let clockLead = 0;

/** By the server's clock, which a phone's need not agree with. */
export const now = () => monotonic() + clockLead;
export const canSet = (key) =>
  live.role === "control" && key in live.status.settings && !live.status.locked[key];

export function url(path, query = {}) {
  const address = new URL(path, location.href);
  for (const [key, value] of Object.entries({ ...query, token })) {
    if (value != null) address.searchParams.set(key, value);
  }
  return address;
}

/** Returns the answer, or throws the server's reason. */
export async function request(method, path, body, query) {
  const content = body instanceof Blob || body === undefined ? body : JSON.stringify(body);
  const response = await fetch(url(path, query), { method, body: content }).catch(() => {
    throw new Error("The server cannot be reached. Check that it runs, and try again.");
  });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) {
    const text = `${answer.error[0].toUpperCase()}${answer.error.slice(1)}.`;
    throw Object.assign(new Error(text), { status: response.status });
  }
  if (method !== "GET") takeStatus(answer);
  return answer;
}

export const set = (key, value) => request("PUT", `api/settings/${key}`, value);
export const calibrate = (action, more) => request("POST", "api/calibration", { action, ...more });

function takeStatus(status) {
  const framing = (each) => JSON.stringify(FRAMING.map((key) => each.settings[key]));
  if (live.status && framing(live.status) !== framing(status)) live.trails = new Trails();
  if (!(status.time < live.status?.time)) live.status = status;
  live.onChange();
}

function take(message) {
  if (message.role) {
    Object.assign(live, { role: message.role, connected: true, refusal: null, status: null });
    Object.assign(live, { trails: new Trails(), rows: [] });
    clockLead = message.now - monotonic();
  }
  clockLead = Math.max(clockLead, message.now - monotonic());
  if (message.status) takeStatus(message.status);
  for (const fix of message.fixes ?? []) {
    live.trails.add(fix);
    live.lastFix = Math.max(live.lastFix, fix.received);
  }
  for (const row of message.band ?? []) {
    if (row.frequency_hz !== live.rows.at(-1)?.frequency_hz) live.rows = [];
    live.rows.push({
      ...row,
      power: Uint8Array.from(atob(row.power), (each) => each.charCodeAt(0)),
    });
    if (live.rows.length > ROWS) live.rows.shift();
  }
  live.onChange();
}

/** Stays connected from now on. */
export function connect() {
  const address = url("api/live");
  address.protocol = location.protocol.replace("http", "ws");
  const socket = new WebSocket(address);
  let watchdog = setTimeout(giveUp, 2000 * PATIENCE_S);

  function giveUp() {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    live.connected = false;
    live.onChange();
    setTimeout(connect, 1000 * RETRY_S);
    request("GET", "api/status").catch((error) => {
      live.refusal = error.status ? error.message : null;
    });
  }

  socket.onclose = giveUp;
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    clearTimeout(watchdog);
    watchdog = setTimeout(giveUp, 1000 * PATIENCE_S);
    take(message);
    if (now() - message.now > PATIENCE_S) giveUp();
  };
}
