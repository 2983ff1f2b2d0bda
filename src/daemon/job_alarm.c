/* The notice goes out from a thread of its own, so that a slow server holds up no partner. */
#include "src/daemon/job_alarm.h"

#include "base/memory.h"
#include "base/pool.h"
#include "src/daemon/notify.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

enum delivery {
    DELIVERY_UNDER_WAY,
    DELIVERY_DONE,
    DELIVERY_FAILED,
};

struct job_alarm {
    pthread_t thread;
    struct settings settings;
    char *text;
    _Atomic enum delivery delivery;
};

static void *deliver(void *context)
{
    struct job_alarm *alarm = context;
    enum status st = notify(&alarm->settings, NOTICE_WARNING, alarm->text);

    alarm->delivery = st == ST_OK ? DELIVERY_DONE : DELIVERY_FAILED;
    return NULL;
}

static void discard(struct job_alarm *alarm)
{
    settings_free(&alarm->settings);
    free(alarm->text);
    free(alarm);
}

void job_alarm_free(struct job_alarm *alarm)
{
    if (!alarm)
        return;
    pthread_join(alarm->thread, NULL);
    discard(alarm);
}

static struct job_alarm *sound(const struct home *home, const char *problem)
{
    struct job_alarm *alarm = memory_zeroed(1, sizeof *alarm);

    alarm->text = memory_printf("No job runs until this is mended: %s.", problem);
    if (settings_parse(home->settings.text, &alarm->settings) == ST_OK &&
        thread_start(&alarm->thread, deliver, alarm) == ST_OK)
        return alarm;
    discard(alarm);
    return NULL;
}

void job_alarm_check(const struct home *home, struct job_alarm **alarm)
{
    struct settings trial = {0};
    struct buffer text = {0};

    if (*alarm && (*alarm)->delivery == DELIVERY_UNDER_WAY)
        return;

    enum status st = home_settings_text(home, &text);

    if (st == ST_OK)
        st = settings_parse(buffer_text(&text), &trial);
    if (*alarm && (st == ST_OK || (*alarm)->delivery == DELIVERY_FAILED)) {
        job_alarm_free(*alarm);
        *alarm = NULL;
    }
    if (st != ST_OK && !*alarm)
        *alarm = sound(home, status_text());
    settings_free(&trial);
    buffer_free(&text);
}
