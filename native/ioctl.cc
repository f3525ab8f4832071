// An ioctl off the thread, whose argument may point to buffers.
#include <linux/ioctl.h>
#include <sys/ioctl.h>

#include <cstring>

#include "addon.h"
#include "jobs.h"
#include "support.h"

namespace opaldrive {
namespace {

class IoctlJob : public Job {
 public:
  explicit IoctlJob(const Napi::CallbackInfo& info)
      : Job(info.Env()), fd_(ToDescriptor(info[0])), request_(ToInteger(info[1], UINT32_MAX)) {
    if (!info[2].IsUndefined()) argument_ = Hold(info[2]);
    if (argument_.size < _IOC_SIZE(request_)) {
      throw Napi::RangeError::New(Env(), "the argument is smaller than the request says");
    }
    if (info[2].IsUndefined()) return;
    PointTo(Hold(info[3]), ToInteger(info[4]));
    if (!info[5].IsUndefined()) PointTo(Hold(info[5]), ToInteger(info[6]));
  }

 private:
  void PointTo(Bytes data, uint64_t offset) {
    const uint64_t address = data.size == 0 ? 0 : reinterpret_cast<uintptr_t>(data.data);
    if (offset + sizeof address > argument_.size) throw Napi::RangeError::New(Env(), "no room for the pointer");
    std::memcpy(argument_.data + offset, &address, sizeof address);
  }

  // Not retried when interrupted, since the device may have acted already.
  void Execute() override {
    result_ = ioctl(fd_, request_, argument_.data);
    error_ = errno;
  }

  Napi::Value Result() override {
    if (result_ < 0) throw SystemError(Env(), "ioctl", error_);
    return Napi::Number::New(Env(), result_);
  }

  const int fd_;
  const unsigned long request_;
  Bytes argument_{nullptr, 0};
  int result_ = 0;
  int error_ = 0;
};

Napi::Value Ioctl(const Napi::CallbackInfo& info) { return Job::Start(std::make_unique<IoctlJob>(info)); }

}  // namespace

void ExportIoctl(Napi::Env env, Napi::Object exports) { exports["ioctl"] = Napi::Function::New<Ioctl>(env); }

}  // namespace opaldrive
