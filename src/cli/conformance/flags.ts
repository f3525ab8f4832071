export interface ConformanceFlags {
  readonly destroyData?: boolean;
  readonly list?: boolean;
  readonly only?: string[];
  readonly skip?: string[];
  readonly json?: boolean;
  readonly junit?: string;
  readonly html?: string;
  readonly baseline?: string;
  readonly profile?: string;
  readonly cases?: string[];
  readonly passwordFile?: string;
  readonly psidFile?: string;
  readonly factoryPinFile?: string;
  readonly powerCycleCommand?: string;
  readonly rpmbKeyFile?: string;
  readonly programRpmbKey?: boolean;
  readonly protectPermanently?: boolean;
  readonly compare?: boolean;
  readonly seed?: number;
  readonly sequences: number;
  readonly steps: number;
  readonly save?: string;
  readonly replay?: string;
}
