/* The table of methods. docs/control.md describes each. */
#include "src/daemon/control_methods.h"

static const struct parameter cancel_takes[] = {
    {.name = "task", .type = PARAMETER_TASK, .is_needed = true},
    {0},
};

static const struct parameter init_takes[] = {
    {.name = "name", .flag = "name"},
    {.name = "offer", .type = PARAMETER_SIZE, .flag = "offer"},
    {.name = "listen", .flag = "listen"},
    {.name = "address", .flag = "address"},
    {.name = "shelf", .type = PARAMETER_PATH, .flag = "shelf"},
    {0},
};

static const struct parameter recover_takes[] = {
    {.name = "kit", .is_needed = true, .form = FORM_SECRET, .flag = "kit"},
    {.name = "from", .form = FORM_LIST, .flag = "from"},
    {.name = "listen", .flag = "listen"},
    {.name = "address", .flag = "address"},
    {0},
};

static const struct parameter verify_kit_takes[] = {
    {.name = "kit", .is_needed = true, .form = FORM_SECRET, .flag = "verify"},
    {0},
};

static const struct parameter set_takes[] = {
    {.name = "key", .is_needed = true},
    {.name = "value", .is_needed = true},
    {0},
};

static const struct parameter set_job_takes[] = {
    {.name = "job", .is_needed = true},
    {.name = "at", .is_needed = true, .flag = "at"},
    {.name = "paths", .type = PARAMETER_PATH, .is_needed = true, .form = FORM_LIST},
    {0},
};

static const struct parameter one_job[] = {
    {.name = "job", .is_needed = true},
    {0},
};

static const struct parameter job_or_all[] = {
    {.name = "job", .otherwise = "--all"},
    {0},
};

static const struct parameter backup_takes[] = {
    {.name = "job", .otherwise = "--all"},
    {.name = "confirm_shrinkage", .type = PARAMETER_SWITCH, .flag = "confirm-shrinkage"},
    {0},
};

static const struct parameter list_takes[] = {
    {.name = "snapshot", .is_needed = true},
    {.name = "path", .type = PARAMETER_PATH, .is_needed = true},
    {.name = "after", .type = PARAMETER_PATH, .flag = "after"},
    {.name = "limit", .type = PARAMETER_COUNT, .flag = "limit", .otherwise = "--limit=1000"},
    {0},
};

static const struct parameter restore_takes[] = {
    {.name = "snapshot", .is_needed = true},
    {.name = "folder", .type = PARAMETER_PATH, .is_needed = true, .form = FORM_JOINED},
    {.name = "target", .type = PARAMETER_PATH, .is_needed = true, .flag = "target"},
    {.name = "paths", .type = PARAMETER_PATH, .form = FORM_LIST, .flag = "only"},
    {.name = "overwrite", .flag = "overwrite", .otherwise = "--overwrite=never"},
    {0},
};

static const struct parameter invite_takes[] = {
    {.name = "space", .type = PARAMETER_SIZE, .flag = "space"},
    {.name = "hold", .flag = "hold"},
    {.name = "expires", .flag = "expires"},
    {0},
};

static const struct parameter preview_takes[] = {
    {.name = "code", .is_needed = true, .form = FORM_SECRET},
    {0},
};

static const struct parameter accept_takes[] = {
    {.name = "code", .is_needed = true, .form = FORM_SECRET},
    {.name = "space", .type = PARAMETER_SIZE, .flag = "space"},
    {.name = "hold", .flag = "hold"},
    {.name = "name", .flag = "name"},
    {0},
};

static const struct parameter add_folder_takes[] = {
    {.name = "partner", .is_needed = true},
    {.name = "path", .type = PARAMETER_PATH, .is_needed = true},
    {.name = "space", .type = PARAMETER_SIZE, .flag = "space"},
    {0},
};

static const struct parameter set_partner_takes[] = {
    {.name = "partner", .is_needed = true},
    {.name = "space", .type = PARAMETER_SIZE, .flag = "space"},
    {.name = "hold", .flag = "hold"},
    {.name = "name", .flag = "name"},
    {.name = "keep", .type = PARAMETER_SWITCH, .flag = "keep"},
    {0},
};

static const struct parameter remove_partner_takes[] = {
    {.name = "partner", .is_needed = true},
    {.name = "lost", .type = PARAMETER_SWITCH, .flag = "lost"},
    {0},
};

const struct method control_methods[] = {
    {.name = "state", .action = ACTION_STATE},
    {.name = "subscribe", .action = ACTION_SUBSCRIBE},
    {.name = "ping", .command = "partner ping"},
    {.name = "cancel", .parameters = cancel_takes, .action = ACTION_CANCEL},
    {.name = "init", .command = "init", .parameters = init_takes, .action = ACTION_SET_UP},
    {.name = "recover",
     .command = "recover",
     .parameters = recover_takes,
     .action = ACTION_SET_UP,
     .is_long = true},
    {.name = "kit", .command = "kit --html --draft"},
    {.name = "verify_kit", .command = "kit", .parameters = verify_kit_takes},
    {.name = "settings", .command = "config list"},
    {.name = "set", .command = "config set", .parameters = set_takes},
    {.name = "set_job", .command = "job set", .parameters = set_job_takes},
    {.name = "remove_job", .command = "job remove", .parameters = one_job},
    {.name = "backup", .command = "job run", .parameters = backup_takes, .is_long = true},
    {.name = "pause", .command = "job pause", .parameters = job_or_all, .action = ACTION_PAUSE},
    {.name = "resume", .command = "job resume", .parameters = job_or_all},
    {.name = "history", .command = "job history", .parameters = one_job},
    {.name = "snapshots", .command = "snapshots"},
    {.name = "list", .command = "ls", .parameters = list_takes},
    {.name = "restore", .command = "restore", .parameters = restore_takes, .is_long = true},
    {.name = "invite", .command = "invite", .parameters = invite_takes},
    {.name = "preview", .command = "preview", .parameters = preview_takes},
    {.name = "accept", .command = "accept", .parameters = accept_takes},
    {.name = "contact", .command = "contact"},
    {.name = "add_folder", .command = "partner add-folder", .parameters = add_folder_takes},
    {.name = "set_partner", .command = "partner set", .parameters = set_partner_takes},
    {.name = "remove_partner", .command = "partner remove", .parameters = remove_partner_takes},
    {0},
};
