/* The one status enum, and the explanation that travels with a failure.
 *
 * Like errno, the explanation belongs to the thread. The function that meets a failure writes it,
 * callers prefix what they were doing, and whoever gives up prints it once. */
#pragma once

#define MUST_CHECK __attribute__((warn_unused_result))
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

/* The distinctions of invariant 8 survive all the way up to the user. */
enum status {
    ST_OK,
    ST_USAGE,       /* What the user typed or set cannot work. */
    ST_IO,          /* This machine failed. */
    ST_CACHE,       /* A cache in the home is damaged: discard it and try again. */
    ST_MALFORMED,   /* Bytes do not follow their format. */
    ST_CORRUPT,     /* Bytes fail their checksum. */
    ST_MISSING,     /* It is certainly not there. */
    ST_FULL,        /* A partner's quota or disk is used up. */
    ST_DENIED,      /* A partner will not do this for us. */
    ST_CONFLICT,    /* The address already names other bytes. */
    ST_STALE,       /* What this step relied on has changed: catch up and repeat it. */
    ST_UNREACHABLE, /* One partner does not answer, or cannot get at its shelf. */
    ST_NO_QUORUM,   /* Too few partners answer: later may work. */
    ST_LOST,        /* The partners answer, and too little is left. */
    ST_INTERRUPTED,
};

enum {
    STATUS_TEXT_MAX = 1024
};

/* Sets the explanation and yields `code`. */
#define fail(code, ...) (status_explain(__VA_ARGS__), (enum status)(code))
/* Yields ST_IO, with errno's text appended to the explanation. errno is preserved. */
#define fail_errno(...) (status_explain_errno(__VA_ARGS__), (enum status)ST_IO)
/* Prefixes the explanation and yields `code`. */
#define fail_within(code, ...) (status_prefix(__VA_ARGS__), (enum status)(code))

PRINTF_LIKE(1) void status_explain(const char *format, ...);
PRINTF_LIKE(1) void status_explain_errno(const char *format, ...);
PRINTF_LIKE(1) void status_prefix(const char *format, ...);

/* Valid until this thread's next failure. May hold any bytes: escape it before showing it. */
const char *status_text(void);

/* A failure set aside, to cross threads or outlast clean-up. Zeroed means none. */
struct failure {
    enum status status;
    char text[STATUS_TEXT_MAX];
};

/* Records `status` and the explanation, unless it is ST_OK or an earlier failure is there. */
void failure_keep(struct failure *failure, enum status status);
/* Makes the failure this thread's again and returns its status. */
MUST_CHECK enum status failure_raise(const struct failure *failure);
