// Each part adds its exports. src/addon/addon.ts says what they do.
#pragma once

#include <napi.h>

namespace opaldrive {

void ExportCrc32c(Napi::Env env, Napi::Object exports);
void ExportEvents(Napi::Env env, Napi::Object exports);
void ExportFiles(Napi::Env env, Napi::Object exports);
void ExportIoctl(Napi::Env env, Napi::Object exports);
void ExportMapping(Napi::Env env, Napi::Object exports);
void ExportSockets(Napi::Env env, Napi::Object exports);
void ExportXts(Napi::Env env, Napi::Object exports);

}  // namespace opaldrive
