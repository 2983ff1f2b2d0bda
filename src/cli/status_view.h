/* The overview as text, as JSON and as metrics. */
#pragma once

#include "src/cli/console.h"
#include "src/daemon/overview.h"

void status_print(struct console *console, const struct home *home,
                  const struct overview *overview);
/* The headline and what to do. */
void status_print_advice(struct console *console, const struct overview *overview);
void status_print_partners(struct console *console, const struct overview *overview,
                           bool with_routes);
void status_print_jobs(struct console *console, const struct home *home, const struct jobs *jobs);

json_t *status_json(const struct home *home, const struct overview *overview);
json_t *status_partners_json(const struct overview *overview);
json_t *status_jobs_json(const struct home *home, const struct jobs *jobs);
json_t *status_run_json(const struct job_run *run);

void status_print_metrics(const struct home *home, const struct overview *overview);

/* In a word or two. */
const char *status_partner_state(const struct partner_health *partner);
