// Eventfds, and watching any descriptor from the event loop.
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <uv.h>

#include <memory>

#include "addon.h"
#include "support.h"

namespace opaldrive {
namespace {

constexpr int kAllEvents = UV_READABLE | UV_WRITABLE | UV_DISCONNECT;
static_assert(UV_READABLE == 1 && UV_WRITABLE == 2 && UV_DISCONNECT == 4, "PollEvent in addon.ts has these values");

class Watcher : public Napi::ObjectWrap<Watcher> {
 public:
  explicit Watcher(const Napi::CallbackInfo& info) : ObjectWrap(info), context_(info.Env(), "opaldrive") {
    const int fd = ToDescriptor(info[0]);
    if (!info[1].IsFunction()) throw Napi::TypeError::New(Env(), "expected a function");
    uv_loop_t* loop;
    if (napi_get_uv_event_loop(Env(), &loop) != napi_ok) throw Napi::Error::New(Env());
    auto poll = std::make_unique<uv_poll_t>();
    if (const int status = uv_poll_init(loop, poll.get(), fd)) throw SystemError(Env(), "poll", -status);
    poll_ = poll.release();
    poll_->data = this;
    callback_ = Napi::Persistent(info[1].As<Napi::Function>());
    Ref();
  }

  // An open watcher is destroyed only with its thread.
  ~Watcher() override { CloseHandle(); }

  void Watch(const Napi::CallbackInfo& info) {
    const int events = static_cast<int>(ToInteger(info[0], kAllEvents));
    if (!poll_) throw Napi::Error::New(Env(), "the watcher is closed");
    if (const int status = uv_poll_start(poll_, events, OnReady)) throw SystemError(Env(), "poll", -status);
  }

  void Close(const Napi::CallbackInfo&) {
    if (!poll_) return;
    CloseHandle();
    callback_.Reset();
    Unref();
  }

 private:
  static void OnReady(uv_poll_t* poll, int status, int events) {
    auto* self = static_cast<Watcher*>(poll->data);
    const Napi::Env env = self->Env();
    const Napi::HandleScope scope(env);
    try {
      self->callback_.Value().MakeCallback(self->Value(), {Napi::Number::New(env, status < 0 ? kAllEvents : events)},
                                           self->context_);
    } catch (const Napi::Error& error) {
      napi_fatal_exception(env, error.Value());
    }
  }

  void CloseHandle() {
    if (!poll_) return;
    uv_close(reinterpret_cast<uv_handle_t*>(poll_),
             [](uv_handle_t* handle) { delete reinterpret_cast<uv_poll_t*>(handle); });
    poll_ = nullptr;
  }

  uv_poll_t* poll_ = nullptr;
  Napi::FunctionReference callback_;
  Napi::AsyncContext context_;
};

// O_NONBLOCK is no protection: the peer shares the flag and can clear it.
short PollNow(int fd, short events) {
  pollfd request{fd, events, 0};
  RetryInterrupted([&] { return poll(&request, 1, 0); });
  return request.revents;
}

Napi::Value CreateEvent(const Napi::CallbackInfo& info) {
  return OwnedDescriptor(info.Env(), "eventfd", eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)).Release();
}

void SignalEvent(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  // A descriptor with no room has been signalled already.
  if (PollNow(fd, POLLOUT) == POLLOUT) RetryInterrupted([&] { return eventfd_write(fd, 1); });
}

Napi::Value DrainEvent(const Napi::CallbackInfo& info) {
  const int fd = ToDescriptor(info[0]);
  uint64_t count = 0;
  if (PollNow(fd, POLLIN) == 0) return Napi::Number::New(info.Env(), 0);
  const ssize_t size = RetryInterrupted([&] { return read(fd, &count, sizeof count); });
  const bool ended = size == 0 || (size < 0 && errno != EAGAIN);
  return Napi::Number::New(info.Env(), ended ? -1 : static_cast<double>(count));
}

}  // namespace

void ExportEvents(Napi::Env env, Napi::Object exports) {
  exports["Watcher"] = Watcher::DefineClass(
      env, "Watcher",
      {Watcher::InstanceMethod<&Watcher::Watch>("watch"), Watcher::InstanceMethod<&Watcher::Close>("close")});
  exports["createEvent"] = Napi::Function::New<CreateEvent>(env);
  exports["signalEvent"] = Napi::Function::New<SignalEvent>(env);
  exports["drainEvent"] = Napi::Function::New<DrainEvent>(env);
}

}  // namespace opaldrive
