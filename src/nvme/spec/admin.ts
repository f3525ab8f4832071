// Command dwords of the admin commands that have no file of their own.

/** Namespace Management, CDW10 bits 3:0. */
export const NamespaceAction = { Create: 0, Delete: 1 } as const;

/** Namespace Attachment, CDW10 bits 3:0. */
export const AttachmentAction = { Attach: 0, Detach: 1 } as const;

/** Format NVM, CDW10 bits 11:9. The LBA format is in bits 3:0. */
export const SecureErase = { None: 0, UserData: 1, Crypto: 2 } as const;
export const SECURE_ERASE_SHIFT = 9;

/** Sanitize, CDW10 bits 2:0. */
export const SanitizeAction = { ExitFailureMode: 1, BlockErase: 2, Overwrite: 3, CryptoErase: 4 } as const;

/** Sanitize, CDW10. The count of overwrite passes is in bits 7:4, with 0 for 16, and the pattern is CDW11. */
export const SanitizeFlag = { UnrestrictedExit: 0x8, InvertPattern: 0x100, NoDeallocate: 0x200 } as const;

/** Device Self-test, CDW10 bits 3:0. */
export const SelfTestCode = { Short: 0x1, Extended: 0x2, Abort: 0xf } as const;

/** Security Send and Receive, CDW10 bits 31:24. SPSP is in bits 23:8, NSSF in 7:0, and the length is CDW11. */
export const SecurityProtocol = { Information: 0x00, Rpmb: 0xea } as const;

/** SPSP of security protocol 0. */
export const SecurityInformation = { Protocols: 0, Certificate: 1 } as const;
