// Work off the thread. It has threads of its own: Node's pool has four, and a slow disk that held them all would stall
// PIN checks, and they it.
#pragma once

#include <napi.h>

#include <memory>
#include <vector>

#include "support.h"

namespace opaldrive {

// Runs Execute on another thread, then settles a promise with what Result returns or throws.
class Job {
 public:
  explicit Job(Napi::Env env) : env_(env) {}
  virtual ~Job() = default;

  static Napi::Promise Start(std::unique_ptr<Job> job);

  // Keeps a Uint8Array alive for as long as the job.
  Bytes Hold(Napi::Value array);

 protected:
  Napi::Env Env() const { return env_; }

 private:
  friend class Workers;

  virtual void Execute() = 0;
  virtual Napi::Value Result() = 0;
  void Settle();

  Napi::Env env_;
  std::unique_ptr<Napi::Promise::Deferred> deferred_;
  std::vector<Napi::ObjectReference> held_;
};

}  // namespace opaldrive
