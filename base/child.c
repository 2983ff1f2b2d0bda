/* Starting, awaiting and stopping child processes. */
#include "base/child.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/offspring.h"

#include <errno.h>
#include <linux/ioprio.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    LOW_NICENESS = 10,
    LOWEST_DISK_LEVEL = 7, /* Not the idle class, which a busy disk would starve for good. */
    PATIENCE_MS = 5 * 1000,
    LONG_PATIENCE_MS = 60 * 1000, /* systemd waits for 90 s. */
    STEP_MS = 10,
};

void priority_lower(void)
{
    if (getpriority(PRIO_PROCESS, 0) < LOW_NICENESS)
        setpriority(PRIO_PROCESS, 0, LOW_NICENESS);
    syscall(SYS_ioprio_set, IOPRIO_WHO_PROCESS, 0,
            IOPRIO_CLASS_BE << IOPRIO_CLASS_SHIFT | LOWEST_DISK_LEVEL);
}

/* What become the child's standard descriptors. */
struct streams {
    int input, output, errors;
};

/* Between fork and exec, so nothing here allocates or locks. A failure's errno goes to `report`. */
static _Noreturn void become(char *const *argv, unsigned flags, struct streams streams, int report)
{
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    signal(SIGXFSZ, SIG_DFL);
    dup2(streams.input, STDIN_FILENO);
    dup2(flags & CHILD_PIPE_OUTPUT ? streams.output : STDERR_FILENO, STDOUT_FILENO);
    if (flags & CHILD_PIPE_ERRORS)
        dup2(streams.errors, STDERR_FILENO);
    if (flags & (CHILD_BACKGROUND | CHILD_TETHERED))
        prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (flags & CHILD_BACKGROUND) {
        dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
        priority_lower();
    }
    execvp(argv[0], argv);
    _exit(write(report, &errno, sizeof errno) > 0 ? 127 : 126);
}

static enum status start(const struct strings *command, unsigned flags, int input,
                         struct child *out)
{
    char **argv = memory_zeroed(command->count + 1, sizeof *argv);
    int output[2] = {-1, -1}, errors[2] = {-1, -1}, report[2] = {-1, -1}, error = 0;

    for (size_t i = 0; i < command->count; i++)
        argv[i] = command->items[i];
    *out = (struct child){.flags = flags};
    snprintf(out->name, sizeof out->name, "%s", command->items[0]);
    if (pipe2(report, O_CLOEXEC) != 0 ||
        (flags & CHILD_PIPE_OUTPUT && pipe2(output, O_CLOEXEC) != 0) ||
        (flags & CHILD_PIPE_ERRORS && pipe2(errors, O_CLOEXEC) != 0) || (out->pid = fork()) < 0)
        error = errno;
    else if (out->pid == 0)
        become(argv, flags, (struct streams){input, output[1], errors[1]}, report[1]);
    file_close(&output[1]);
    file_close(&errors[1]);
    file_close(&report[1]);
    while (!error && read(report[0], &error, sizeof error) < 0 && errno == EINTR)
        continue;
    file_close(&report[0]);
    free(argv);
    out->output = output[0];
    out->errors = errors[0];
    if (!error)
        return ST_OK;
    child_end(out);
    errno = error;
    return fail_errno("cannot run %s", command->items[0]);
}

enum status child_start(const struct strings *command, unsigned flags, struct child *out)
{
    return start(command, flags, STDIN_FILENO, out);
}

enum status child_start_with(const struct strings *command, unsigned flags, struct bytes input,
                             struct child *out)
{
    int fd = memfd_create("input", MFD_CLOEXEC);
    enum status st = fd >= 0 ? file_write_stream(NULL, fd, input, "a command's input")
                             : fail_errno("cannot run %s", command->items[0]);

    *out = (struct child){0};
    if (st == ST_OK && lseek(fd, 0, SEEK_SET) != 0)
        st = fail_errno("cannot run %s", command->items[0]);
    if (st == ST_OK)
        st = start(command, flags, fd, out);
    file_close(&fd);
    return st;
}

static bool reap(struct child *child, int options)
{
    int status = 0;
    pid_t found = child->pid > 0 ? waitpid(child->pid, &status, options) : 0;

    if (found > 0)
        child->exit_status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    else if (found < 0 && errno != EINTR)
        child->exit_status = 126; /* What became of it cannot be known, so it did not succeed. */
    else if (child->pid > 0)
        return false;
    child->pid = 0;
    return true;
}

bool child_has_ended(struct child *child)
{
    return reap(child, WNOHANG);
}

enum status child_wait(const struct env *env, struct child *child)
{
    enum status st = env_check_stop(env); /* A signal that came earlier will not end the wait. */

    while (st == ST_OK && !reap(child, 0))
        st = env_check_stop(env);
    if (st == ST_OK)
        st = env_check_stop(env);
    if (st == ST_OK && child->exit_status)
        st = fail(ST_IO, "%s failed with exit status %d", child->name, child->exit_status);
    return st;
}

/* With that pipe closed or full, what the child has started would die or hang at its next word. */
static void discard_errors(struct child *child)
{
    char dropped[16 << 10];

    if (child->errors > STDERR_FILENO &&
        poll(&(struct pollfd){child->errors, POLLIN, 0}, 1, 0) > 0 &&
        read(child->errors, dropped, sizeof dropped) == 0)
        file_close(&child->errors);
}

void child_end(struct child *child)
{
    int patience_ms = child->flags & CHILD_SLOW_TO_END ? LONG_PATIENCE_MS : PATIENCE_MS;
    struct offspring offspring = {0};

    if (!child_has_ended(child) && child->flags & CHILD_WITH_OFFSPRING)
        offspring_gather(&offspring, child->pid);
    if (child->output > STDERR_FILENO)
        file_close(&child->output);
    if (!child_has_ended(child))
        kill(child->pid, SIGTERM);
    offspring_signal(&offspring, SIGTERM);
    for (int waited_ms = 0;
         !child_has_ended(child) || (waited_ms <= patience_ms && !offspring_have_ended(&offspring));
         waited_ms += STEP_MS) {
        if (waited_ms == patience_ms && child->pid > 0)
            kill(child->pid, SIGKILL);
        if (waited_ms == patience_ms)
            offspring_signal(&offspring, SIGKILL);
        nanosleep(&(struct timespec){.tv_nsec = STEP_MS * 1000000L}, NULL);
        discard_errors(child);
    }
    offspring_free(&offspring);
    if (child->errors > STDERR_FILENO)
        file_close(&child->errors);
}
