/* The C interface of capmatch. See docs/devices.md.
 *
 * - Strings are UTF-8 and end in a zero. The library keeps no pointer that it is given.
 * - A pointer is valid or null. A null that is not allowed gives CAPMATCH_STATUS_INVALID.
 * - What comes back through `out` is the caller's to free, once. It is null unless the call succeeds.
 * - Any thread may use a handle, and several at once, but none while it is being freed.
 */

#ifndef CAPMATCH_H
#define CAPMATCH_H

/* Generated. To update: UPDATE_HEADER=1 cargo test --release --workspace --test interface header */

#include <stdint.h>

// How a call ended. After any but OK, `capmatch_last_error` says why.
typedef enum CapmatchStatus {
  CAPMATCH_STATUS_OK = 0,
  // The caller should change an argument.
  CAPMATCH_STATUS_INVALID = 1,
  // A file, the network or the coordinator stood in the way.
  CAPMATCH_STATUS_FAILED = 2,
  // A fault in the library. Free the handle, and please report it.
  CAPMATCH_STATUS_INTERNAL = 3,
} CapmatchStatus;

// A trained model.
typedef struct CapmatchModel CapmatchModel;

// Recognises activities and falls in one wearer's samples. It uses no file, network or thread.
typedef struct CapmatchMonitor CapmatchMonitor;

// This device's place in a study.
typedef struct CapmatchSite CapmatchSite;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's release, such as "0.1.0". Do not free it.
const char *capmatch_version(void);

// Why this thread's last failed call failed. It lasts until the thread's next call. Do not free it.
const char *capmatch_last_error(void);

// Frees a string that came through `out`. Null is allowed.
void capmatch_string_free(char *string);

// Loads a `.safetensors` file that `capmatch export`, `demo`, `simulate` or `train` wrote.
enum CapmatchStatus capmatch_model_load(const char *path, struct CapmatchModel **out);

// Gives a JSON object with the model's `classes`, `channels`, `rate_hz`, `window` and `hop`.
enum CapmatchStatus capmatch_model_describe(const struct CapmatchModel *model, char **out);

// Monitors made from it go on working. Null is allowed.
void capmatch_model_free(struct CapmatchModel *model);

// Makes a monitor for sensors that give about `rate_hz` samples a second.
//
// `care` is null, or a JSON object with any of `"falls": true`, `"arm_on": [activities]` and
// `"report_on": [activities]`. `model` may be null if only falls are wanted.
enum CapmatchStatus capmatch_monitor_new(const struct CapmatchModel *model,
                                         double rate_hz,
                                         const char *care,
                                         struct CapmatchMonitor **out);

// Hands over what the sensors read at one moment. `seconds` is from any clock that never goes back.
//
// `acceleration` is x, y and z in m/s^2, gravity included, and `rotation_rate` in rad/s. Either may be null, so
// sensors can be pushed apart. The monitor stays usable after CAPMATCH_STATUS_INVALID.
enum CapmatchStatus capmatch_monitor_push(const struct CapmatchMonitor *monitor,
                                          double seconds,
                                          const float *acceleration,
                                          const float *rotation_rate);

// Says that no more samples will come, which may complete a last window.
enum CapmatchStatus capmatch_monitor_finish(const struct CapmatchMonitor *monitor);

// Gives the oldest unread event as a JSON object, or null if there is none. Times count from the first sample.
enum CapmatchStatus capmatch_monitor_next_event(const struct CapmatchMonitor *monitor, char **out);

// Null is allowed.
void capmatch_monitor_free(struct CapmatchMonitor *monitor);

// Makes a key in the folder `state` and enrols it, once. `invitation` is the text that `capmatch invite` printed.
//
// It waits for the network, so keep it off the main thread. On Linux, ignore SIGPIPE before this call or
// `capmatch_site_resume`, as for any socket.
enum CapmatchStatus capmatch_site_join(const char *invitation, const char *state);

// Opens a folder that has joined. The site starts paused.
//
// `data` is the folder of recordings to learn from. It may be empty for now, and is read again when it changes.
enum CapmatchStatus capmatch_site_open(const char *state, const char *data, struct CapmatchSite **out);

// Connects and takes part in rounds, on threads of its own. It returns at once, and does nothing if it is running.
enum CapmatchStatus capmatch_site_resume(const struct CapmatchSite *site);

// Disconnects, leaving any round under way. When it returns nothing more is sent, and the app may be ended.
enum CapmatchStatus capmatch_site_pause(const struct CapmatchSite *site);

// Gives the oldest unread event as a JSON object, or null if none comes within `wait_ms`.
enum CapmatchStatus capmatch_site_next_event(const struct CapmatchSite *site, uint32_t wait_ms, char **out);

// Pauses first. Null is allowed.
void capmatch_site_free(struct CapmatchSite *site);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* CAPMATCH_H */
