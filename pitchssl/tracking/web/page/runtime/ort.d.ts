// The little of onnxruntime-web that the page uses. The export puts the library itself here.

export class Tensor {
  constructor(data: Float32Array, dims?: number[]);
  data: Float32Array;
}

export class InferenceSession {
  static create(graph: Uint8Array, options: { logSeverityLevel: number }): Promise<InferenceSession>;
  run(inputs: Record<string, Tensor>): Promise<Record<string, Tensor>>;
}

export const env: { wasm: { numThreads: number; wasmBinary?: ArrayBuffer } };
