#include "addon.h"

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  opaldrive::ExportCrc32c(env, exports);
  opaldrive::ExportEvents(env, exports);
  opaldrive::ExportFiles(env, exports);
  opaldrive::ExportIoctl(env, exports);
  opaldrive::ExportMapping(env, exports);
  opaldrive::ExportSockets(env, exports);
  opaldrive::ExportXts(env, exports);
  return exports;
}

NODE_API_MODULE(opaldrive, Init)
