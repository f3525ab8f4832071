#include "jobs.h"

#include <uv.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

namespace opaldrive {

constexpr size_t kMaxThreads = 32;

// One JavaScript thread's workers, which start as they are needed.
class Workers {
 public:
  static Workers& Of(Napi::Env env) {
    thread_local Workers* workers = nullptr;
    if (!workers) workers = new Workers(env);
    return *workers;
  }

  void Add(std::unique_ptr<Job> job) {
    {
      const std::lock_guard lock(mutex_);
      if (waiting_.size() >= idle_ && threads_.size() < kMaxThreads) AddThread();
      waiting_.push_back(std::move(job));
    }
    wake_.notify_one();
    if (unsettled_++ == 0) uv_ref(handle());
  }

 private:
  explicit Workers(Napi::Env env) : env_(env) {
    uv_loop_t* loop;
    if (napi_get_uv_event_loop(env, &loop) != napi_ok) throw Napi::Error::New(env);
    const int status = uv_async_init(loop, &async_, [](uv_async_t* async) { From(async->data).SettleFinished(); });
    if (status != 0) throw SystemError(env, "uv_async_init", -status);
    async_.data = this;
    uv_unref(handle());
    context_ = std::make_unique<Napi::AsyncContext>(env, "opaldrive");
    napi_add_async_cleanup_hook(
        env, [](napi_async_cleanup_hook_handle, void* self) { From(self).Stop(); }, this, &cleanup_);
  }

  static Workers& From(void* pointer) { return *static_cast<Workers*>(pointer); }
  uv_handle_t* handle() { return reinterpret_cast<uv_handle_t*>(&async_); }

  void AddThread() {
    try {
      threads_.emplace_back([this] { Work(); });
    } catch (const std::system_error& error) {
      if (threads_.empty()) throw SystemError(env_, "pthread_create", error.code().value());
    }
  }

  void Work() {
    std::unique_lock lock(mutex_);
    for (;;) {
      idle_++;
      wake_.wait(lock, [this] { return stopping_ || !waiting_.empty(); });
      idle_--;
      if (stopping_) return;
      std::unique_ptr<Job> job = std::move(waiting_.front());
      waiting_.pop_front();
      lock.unlock();
      job->Execute();
      lock.lock();
      finished_.push_back(std::move(job));
      lock.unlock();
      uv_async_send(&async_);
      lock.lock();
    }
  }

  void SettleFinished() {
    const Napi::HandleScope handles(env_);
    // Promise callbacks run as this scope closes.
    const Napi::CallbackScope callbacks(env_, *context_);
    std::unique_lock lock(mutex_);
    const auto finished = std::exchange(finished_, {});
    lock.unlock();
    unsettled_ -= finished.size();
    if (unsettled_ == 0) uv_unref(handle());
    for (const auto& job : finished) job->Settle();
  }

  void Stop() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_all();
    for (std::thread& thread : threads_) thread.join();
    waiting_.clear();
    finished_.clear();
    context_.reset();
    uv_close(handle(), [](uv_handle_t* closed) {
      const std::unique_ptr<Workers> self(&From(closed->data));
      napi_remove_async_cleanup_hook(self->cleanup_);
    });
  }

  Napi::Env env_;
  uv_async_t async_;
  std::unique_ptr<Napi::AsyncContext> context_;
  napi_async_cleanup_hook_handle cleanup_ = nullptr;
  size_t unsettled_ = 0;
  std::vector<std::thread> threads_;

  // The mutex guards all that follows it.
  std::mutex mutex_;
  std::condition_variable wake_;
  std::deque<std::unique_ptr<Job>> waiting_;
  std::vector<std::unique_ptr<Job>> finished_;
  size_t idle_ = 0;
  bool stopping_ = false;
};

Napi::Promise Job::Start(std::unique_ptr<Job> job) {
  const Napi::Env env = job->env_;
  job->deferred_ = std::make_unique<Napi::Promise::Deferred>(env);
  const Napi::Promise promise = job->deferred_->Promise();
  Workers::Of(env).Add(std::move(job));
  return promise;
}

Bytes Job::Hold(Napi::Value array) {
  const Bytes bytes = ToBytes(array);
  held_.push_back(Napi::Persistent(array.As<Napi::Object>()));
  return bytes;
}

void Job::Settle() {
  try {
    try {
      deferred_->Resolve(Result());
    } catch (const Napi::Error& error) {
      deferred_->Reject(error.Value());
    }
  } catch (const Napi::Error&) {
    // The JavaScript thread is being stopped, and nobody is left to tell.
  }
}

}  // namespace opaldrive
