/** What a server knows of a published release, beside its archive. One that its operator has put there has none. */
export interface ReleaseTerms {
  /** Whether it ends at some time. Search engines are then asked to pass it over. */
  isPreview: boolean;
  /** The hosts that its proxy rules may reach: those of the token that sent it. */
  reach: string[];
}
