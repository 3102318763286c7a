// What GetProject returns. fmbridge/data/projects/model.py explains the fields.

export interface Variable {
  key: string;
  name: string;
  address: string;
  description: string;
  period_ms: number;
  show_as: string;
  decimals: number | null;
  virtual_default: string | null;
}

export interface Axis {
  label: string;
  minimum: number | null;
  maximum: number | null;
}

export interface Curve {
  variable: string;
  color: string;
  visible: boolean;
  lane: number;
  axis: "left" | "right";
}

export interface Trigger {
  variable: string;
  threshold: number;
  mode: "edge" | "level";
  rising: boolean;
  falling: boolean;
}

interface Named {
  name: string;
  path: string;
}

export interface Block extends Named {
  kind: "block";
  watch: string[];
  commands: string[];
  children: Item[];
}

export interface Graph extends Named {
  curves: Curve[];
  lanes: { left: Axis; right: Axis; group: number }[];
  x_variable: string | null;
}

export interface Scope extends Graph {
  kind: "scope";
  period_s: number;
  width_s: number;
}

export interface Recorder extends Graph {
  kind: "recorder";
  index: number;
  divider: number;
  samples: number;
  pretrigger: number;
  triggers: Trigger[];
  repeats: boolean;
  hold_s: number;
  stop_after_s: number | null;
}

export type Item =
  | Block
  | Scope
  | Recorder
  | (Graph & { kind: "array" })
  | (Named & { kind: "pipe"; port: number });

export interface Command {
  name: string;
  code: number;
  timeout_ms: number;
  messages: Record<string, string>;
  fault: string;
}

export interface Stimulus {
  name: string;
  variable: string | null;
  loops: boolean;
  points: [number, number][];
  fault: string;
}

export interface Project {
  name: string;
  revision: number;
  error: string;
  control_page: string | null;
  variables: Variable[];
  tree: Block;
  commands: Command[];
  stimuli: Stimulus[];
  warnings: string[];
}
