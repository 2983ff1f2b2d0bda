/* A second pass over the sources that only adds up. */
#include "src/snapshot/forecast.h"

#include "base/memory.h"
#include "base/pool.h"

#include <stdlib.h>

struct forecast {
    struct explorer *explorer;
    const struct rules *rules;
    pthread_t thread;
    bool running;
    atomic_bool cancelled, finished;
    struct tally total;
};

static void *count(void *argument)
{
    struct forecast *forecast = argument;
    struct sighting sighting = {0};
    struct beneath beneath = {0};

    do {
        explorer_next(forecast->explorer, &sighting);
        sighting_complete(&sighting, forecast->rules, &beneath);
        forecast->total.files += sighting.sight == SIGHT_ENTRY;
        if (sighting.sight == SIGHT_ENTRY && S_ISREG(sighting.info.st_mode))
            forecast->total.bytes += (uint64_t)sighting.info.st_size;
    } while (sighting.sight != SIGHT_END && !atomic_load(&forecast->cancelled));
    atomic_store(&forecast->finished, true);
    sighting_free(&sighting);
    beneath_free(&beneath);
    return NULL;
}

struct forecast *forecast_start(struct explorer *explorer, const struct rules *rules)
{
    struct forecast *forecast = memory_zeroed(1, sizeof *forecast);

    forecast->explorer = explorer;
    forecast->rules = rules;
    forecast->running = thread_start(&forecast->thread, count, forecast) == ST_OK;
    return forecast;
}

struct tally forecast_total(struct forecast *forecast)
{
    return forecast && atomic_load(&forecast->finished) ? forecast->total : (struct tally){0};
}

void forecast_free(struct forecast *forecast)
{
    if (!forecast)
        return;
    atomic_store(&forecast->cancelled, true);
    if (forecast->running)
        pthread_join(forecast->thread, NULL);
    explorer_free(forecast->explorer);
    free(forecast);
}
