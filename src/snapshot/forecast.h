/* Counts the sources on a thread of its own, so that a first backup can say how long it
 * will take. */
#pragma once

#include "src/snapshot/explorer.h"
#include "src/snapshot/snapshot.h"

struct forecast;

/* Takes the explorer over, and borrows the rules. */
struct forecast *forecast_start(struct explorer *explorer, const struct rules *rules);
/* Zeros until it has finished. */
struct tally forecast_total(struct forecast *forecast);
void forecast_free(struct forecast *forecast);
