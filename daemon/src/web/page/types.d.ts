// The documents that the page reads, and what it makes of them. Only the type checker reads this file.

/** A cell of `/api/plan`. */
interface CellJson {
  slot: number;
  channel: number;
  from: string;
  to: string;
  power_dbm: number;
  ack_power_dbm: number | null;
  sinr_db: number | null;
  ack_sinr_db: number | null;
  rssi_dbm: number | null;
  headroom: number;
}

/** See scene.rs, for this and the next. */
interface Why {
  noise_dbm: number;
  wanted_db: number;
  interferers: [cell: number, dbm: number, measured: boolean][];
  limit: "top-level" | "lowest-level" | "min-rssi" | "max-sinr" | "fairness" | "rule";
  rival?: number;
}

interface Scene {
  plan: {
    sink: string | null;
    slots: number;
    lower_bound: number;
    unreachable: string[];
    unreachable_reasons: Record<string, string>;
    cells: CellJson[];
  };
  why: (Why | null)[];
  threshold_db: number;
  channels: number[];
  ids: string[];
  near: [a: number, b: number, db: number][];
}

type Values = Record<string, number | boolean>;

interface Field {
  name: string;
  unit: string;
  scale: number;
  boolean: boolean;
  settable: boolean;
  min: number | null;
  max: number | null;
}

interface Command {
  mote: string;
  action: string;
  values?: Values;
  state: "pending" | "confirmed" | "refused" | "expired";
  reason: string | null;
  age_s: number;
}

/** A mote of `/api/status`. */
interface MoteJson {
  id: string;
  name: string | null;
  eui: string;
  firmware: string | null;
  health: { reset_cause: string; uptime_s: number; missed_deadlines: number; supply_v: number | null } | null;
  state: "absent" | "joining" | "joined" | "lost";
  revoked: boolean;
  mains: boolean;
  leaf: boolean;
  silent_s: number;
  backlog_readings: number;
  parent: string | null;
  unplanned: string | null;
  up_to_date: boolean;
  sinr_db: number | null;
  frames_sent: number;
  frames_acked: number;
  energy_j: number;
  current_ua: number | null;
  battery_left: number;
  battery_days: number | null;
  readings_delivered: number;
  readings_missing: number;
  readings_to_fetch: number;
  fields: Field[];
  values: Values;
  value: number | null;
  values_age_s: number | null;
  period_s: number;
  takes_commands: boolean;
}

interface Status {
  version: string;
  not_ready: string[];
  radio_connected: boolean;
  channels_avoided: number[];
  period_s: number;
  period_slots: number;
  period_fits: boolean;
  motes_late: number;
  backlog_readings: number;
  behind: boolean;
  nodes_over_cap: string[];
  plan_epoch: number;
  rollout: { epoch: number; age_s: number; waiting_for: number } | null;
  motes_joined: number;
  readings_delivered: number;
  changes: { epoch: number; age_s: number; cause: string; slots: number; motes_changed: number }[];
  motes: MoteJson[];
  commands: Command[];
  gateway: {
    port: string;
    takes_commands: boolean;
    warnings: string[];
    state_write_error: string | null;
    config_error: string | null;
  };
  outlet: { mqtt_connected: boolean | null; mqtt_error: string | null; spool_readings: number };
}

interface Cell extends CellJson {
  index: number;
  /** The SINR above the threshold. Minus infinity if the pair has no gain. */
  margin: number;
  why: Why | null;
}

/** A mote or the sink. */
interface Member {
  id: string;
  /** Its name, or else its id, which is shortened if it is an EUI. */
  label: string;
  /** None for the sink, and in a saved plan. */
  live?: MoteJson;
  /** The cells in which it sends, and the weakest of them. */
  cells: Cell[];
  weakest?: Cell;
  parent?: Member;
  children: Member[];
  /** Why it has no cells. */
  leftOut?: string;
}

interface Model {
  scene: Scene;
  /** None in a saved plan. */
  status?: Status;
  members: Map<string, Member>;
  sink?: Member;
  /** All but the sink, in order of label. */
  motes: Member[];
  cells: Cell[];
  /** The cells of each slot and channel. */
  boxes: Map<string, Cell[]>;
}

/** What the user has chosen: a node, a box of the schedule, or a node's cell in that box. */
interface Choice {
  mote?: string;
  box?: string;
}

/** A choice, looked up in the present model. */
interface Focus {
  member?: Member;
  cell?: Cell;
  box?: string;
  /** The cells to stress on the map. */
  cells: Cell[];
}

type Band = "ample" | "fair" | "thin" | "failing";
type Point = [x: number, y: number];
type Places = Map<string, Point>;
type Content = Node | string | null | undefined | false | Content[];
type Attributes = Record<string, string | number | boolean | null | undefined>;
