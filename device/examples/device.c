/* The C interface at work. docs/devices.md shows how to build it.
 *
 *   device watch MODEL RATE_HZ < samples.csv    prints the events of "time,ax,ay,az[,gx,gy,gz]" lines
 *   device join INVITATION_TEXT STATE           joins a study
 *   device run STATE DATA                       takes part to the end, with a pause after its first round
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "capmatch.h"

static void check(CapmatchStatus status) {
  if (status != CAPMATCH_STATUS_OK) {
    fprintf(stderr, "error: %s\n", capmatch_last_error());
    exit(1);
  }
}

static void print_events(const CapmatchMonitor *monitor) {
  for (;;) {
    char *event;
    check(capmatch_monitor_next_event(monitor, &event));
    if (!event) return;
    puts(event);
    capmatch_string_free(event);
  }
}

static int watch(const char *path, double rate_hz) {
  CapmatchModel *model;
  CapmatchMonitor *monitor;
  char *description, line[256];
  check(capmatch_model_load(path, &model));
  check(capmatch_model_describe(model, &description));
  fprintf(stderr, "%s\n", description);
  capmatch_string_free(description);
  check(capmatch_monitor_new(model, rate_hz, "{\"falls\": true}", &monitor));
  capmatch_model_free(model);

  while (fgets(line, sizeof line, stdin)) {
    double seconds;
    float a[3], g[3];
    int count = sscanf(line, "%lf,%f,%f,%f,%f,%f,%f", &seconds, &a[0], &a[1], &a[2], &g[0], &g[1], &g[2]);
    if (count < 4) continue; /* the header */
    check(capmatch_monitor_push(monitor, seconds, a, count == 7 ? g : NULL));
    print_events(monitor);
  }
  check(capmatch_monitor_finish(monitor));
  print_events(monitor);
  capmatch_monitor_free(monitor);
  return 0;
}

/* An app would use a JSON parser. */
static int is(const char *event, const char *name) {
  char field[32];
  snprintf(field, sizeof field, "\"event\":\"%s\"", name);
  return strstr(event, field) != NULL;
}

static int run(const char *state, const char *data) {
  CapmatchSite *site;
  int rounds = 0, exit_code = -1;
  check(capmatch_site_open(state, data, &site));
  check(capmatch_site_resume(site));
  while (exit_code < 0) {
    char *event;
    check(capmatch_site_next_event(site, 1000, &event));
    if (!event) continue;
    puts(event);
    fflush(stdout);
    /* An app would pause when the charger or the Wi-Fi goes, and resume when it is back. */
    if (is(event, "took_part") && ++rounds == 1) check(capmatch_site_pause(site));
    if (is(event, "paused")) check(capmatch_site_resume(site));
    if (is(event, "finished")) exit_code = 0;
    if (is(event, "failed")) exit_code = 1;
    capmatch_string_free(event);
  }
  capmatch_site_free(site);
  return exit_code;
}

int main(int count, char **arguments) {
  const char *verb = count == 4 ? arguments[1] : "";
  signal(SIGPIPE, SIG_IGN);
  if (!strcmp(verb, "watch")) return watch(arguments[2], atof(arguments[3]));
  if (!strcmp(verb, "run")) return run(arguments[2], arguments[3]);
  if (!strcmp(verb, "join")) {
    check(capmatch_site_join(arguments[2], arguments[3]));
    return 0;
  }
  fprintf(stderr, "capmatch %s\nusage: device watch MODEL RATE_HZ | join INVITATION_TEXT STATE | run STATE DATA\n",
          capmatch_version());
  return 2;
}
