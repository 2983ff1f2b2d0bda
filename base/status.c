/* The explanation of the current thread's last failure. */
#include "base/status.h"

#include "base/memory.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static _Thread_local char explanation[STATUS_TEXT_MAX];

/* The cause comes last, so a long path loses its middle and not the end. */
static void store(const char *text)
{
    const int half = STATUS_TEXT_MAX / 2 - 4;
    size_t length = strlen(text);

    if (length < STATUS_TEXT_MAX)
        memcpy(explanation, text, length + 1);
    else
        snprintf(explanation, sizeof explanation, "%.*s...%s", half, text, text + length - half);
}

static void explain(const char *format, va_list arguments, const char *cause)
{
    int saved = errno;
    char *what = memory_vprintf(format, arguments);
    char *whole = cause ? memory_printf("%s: %s", what, cause) : NULL;

    store(whole ? whole : what);
    free(whole);
    free(what);
    errno = saved;
}

void status_explain(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    explain(format, arguments, NULL);
    va_end(arguments);
}

void status_explain_errno(const char *format, ...)
{
    char room[128];
    const char *cause = strerror_r(errno, room, sizeof room);
    va_list arguments;

    va_start(arguments, format);
    explain(format, arguments, cause);
    va_end(arguments);
}

void status_prefix(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    explain(format, arguments, explanation);
    va_end(arguments);
}

const char *status_text(void)
{
    return explanation;
}

void failure_keep(struct failure *failure, enum status status)
{
    if (status == ST_OK || failure->status != ST_OK)
        return;
    failure->status = status;
    memcpy(failure->text, explanation, sizeof failure->text);
}

enum status failure_raise(const struct failure *failure)
{
    if (failure->status != ST_OK)
        store(failure->text);
    return failure->status;
}
