/* The control socket's methods, and the command line that each stands for. */
#pragma once

#include <stdbool.h>

enum parameter_type {
    PARAMETER_TEXT,
    PARAMETER_PATH,  /* Absolute: a string, or its bytes as {"base64": ...}. */
    PARAMETER_SIZE,  /* A number, or a string with a unit. */
    PARAMETER_COUNT, /* From 1 to CONTROL_LIST_MAX. */
    PARAMETER_TASK,
    PARAMETER_SWITCH,
};

enum parameter_form {
    FORM_PLAIN,
    FORM_LIST,
    FORM_SECRET, /* It goes to standard input, and "-" stands in its place. */
    FORM_JOINED, /* To the operand before it, with a colon. */
};

struct parameter {
    const char *name;
    enum parameter_type type;
    enum parameter_form form;
    bool is_needed;
    const char *flag;      /* NULL for an operand. */
    const char *otherwise; /* A flag that stands in when it is left out, or NULL. */
};

enum method_action {
    ACTION_RUN,
    ACTION_SET_UP, /* Runs with the daemon's flags for that. */
    ACTION_PAUSE,  /* Runs, and then stops the backups that clients have started. */
    ACTION_STATE,
    ACTION_SUBSCRIBE,
    ACTION_CANCEL,
};

struct method {
    const char *name;
    const char *command; /* Its words and fixed flags. NULL for those that run none. */
    const struct parameter *parameters; /* Ends with one that has no name. May be NULL. */
    enum method_action action;
    bool is_long; /* It makes the state `working`. */
};

/* Ends with one that has no name. */
extern const struct method control_methods[];
