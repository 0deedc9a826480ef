// The parts of the API that the console uses; openapi.json describes them all.

type Value = number | boolean | string | null;
type Sample = { value: Value; quality: string; timestamp: string; unit?: string; text?: string };
type Samples = Record<string, Sample>;
/** `status` is the HTTP status, where an answer came. */
type Result = { result: string; message: string; status?: number };
type Session = { gateway: string; user: string | null; role: string; may_log_in: boolean };
type Alarm = { code: number; text: string };
type Condition = Alarm & {
  condition: string;
  active: boolean;
  acknowledged: boolean;
  entry: number;
  comment?: { text: string; user: string };
  timestamp: string | null;
};

type Shelving = { condition: string; until_cleared: boolean; seconds_left: number };
type ShownCondition = { device: Device; kind: string; condition?: Condition; shelving?: Shelving };

type Line = {
  listen_only?: boolean;
  uart_errors: Record<string, number> | null;
  name: string;
  port: string;
  protocol: string;
  baud: number;
  framing: string;
  state: "up" | "down";
  reason: string | null;
  load: number | null;
};

type Progress = { done: number; total: number; seconds_left: number | null };

type Device = {
  name: string;
  line: string;
  address: number;
  title: string;
  has_history: boolean;
  labels?: Record<string, string>;
  axis?: { unit: string; counts_per_unit: number; zero: number };
  replaced?: boolean;
  shelved?: Shelving[];
  progress?: Progress;
  state: "connecting" | "online" | "offline";
  reason: string | null;
  trouble: string | null;
  identity: Record<string, Value>;
  alarm: Alarm | null;
  warning: Alarm | null;
  conditions: Condition[];
  latency_ms: number | null;
  requests_per_second: number | null;
  errors_per_second: number | null;
  requests: { ok: number; timeout: number; corrupt: number; refused: number };
  values: Samples;
};

type Status = {
  name: string;
  version: string;
  timestamp: string;
  uptime_seconds: number;
  journal: { last_id: number; fault: string | null };
  failing_stores: { store: string; fault: string }[];
  lines: Line[];
  devices: Device[];
  groups?: { name: string; devices: string[]; values: Samples }[];
};

/** What a point and an argument have in common. */
type Field = {
  type: string;
  unit: string | null;
  min: number | null;
  max: number | null;
  description: string;
  names?: Record<string, string> | null;
  choices?: string[];
  flags?: string[];
};

type Permission = { access: string; permitted: boolean; denied: string | null; takes_control?: string };
type Point = Field &
  Permission & {
    path: string;
    ref: string | null;
    default: Value;
    rate: string;
    flags: string[];
    japanese: string | null;
  };
type Command = Permission & { name: string; arguments: (Field & { name: string })[]; description: string };
type Profile = { name: string; points: Point[]; commands: Command[] };
type ValuesEvent = { state: Device["state"]; first: boolean; values: Samples };
type PastValues = { earlier: Sample | null; values: Sample[]; next: string | null };

/** A time and the value that holds from then on. NaN is a stretch without a good value. */
type Knot = [time: number, value: number];
/** The history from one time to another, thinned to `step` unless that is 0. */
type Past = { from: number; to: number; step: number; track: import("./series.js").Track };
type Mark = { time: number; isAlarm: boolean; text: string };
/** A chart's times in words: on its axis, and at its cursor. */
type TimeScale = { tick(time: number, step: number): string; moment(time: number): string };

type CaptureHead = { id: number | null; time: string; trigger: string; text: string };
type Capture = CaptureHead & {
  device: string;
  times: number[];
  values: Record<string, Value[]>;
  commands: { time: number; command: string; user?: string; result: string }[];
};

/** `left` is the drive's value, and `right` the file's. */
type Difference = {
  path: string;
  ref?: string | null;
  unit: string | null;
  left: Value;
  right: Value;
  fields?: Difference[];
};
type Step = { change: Difference; stage: string; power_cycle: boolean; obstacle: { message: string } | null };
type Plan = {
  comparison: { other_model: string | null; identity: Difference[]; parameters: Difference[] };
  steps: Step[];
  left_out: Step[];
  motion_point: string | null;
  save: string | null;
};
type RecipePart = {
  device: string;
  changes: Difference[];
  unchanged: number;
  move: (Omit<Difference, "path"> & { in_place: boolean }) | null;
};
type Verification = {
  findings: { subject: string; conclusion: string; seen: string; mend: string | null }[];
};

type Entry = {
  id: number;
  timestamp: string;
  kind: string;
  text: string;
  device?: string;
  user?: string;
  source?: string;
  result?: string;
  detail?: string;
  capture?: number;
  move?: number;
  state?: string;
  position?: number | null;
};
type Entries = { entries: Entry[]; next: number | null };

type Frame = {
  timestamp: string;
  delta_ms: number | null;
  device: string;
  kind: string;
  hex: string | null;
  text: string;
};

/** A page lives until the signal that it was made with is aborted. */
type Page = {
  title: string;
  element: HTMLElement;
  /** The device whose values it wants. */
  device?: string;
  /** That device's, as the page was built with it. */
  profile?: Profile;
  onStatus(status: Status): void;
  onValues?(news: ValuesEvent): void;
  onStale?(): void;
};

type Child = Node | string | false | null | undefined;
