/* Child processes, so that a crash or an endless loop costs one run and not the rest. */
#include "tests/sim/sim.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CPU_SECONDS_MAX = 300,
};

void *shared_with_children(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    assert_true(memory != MAP_FAILED);
    return memory;
}

int run_apart(void (*work)(void *), void *argument)
{
    struct rlimit files;
    int status;

    fflush(stdout);

    pid_t child = fork();

    assert_true(child >= 0);
    if (child == 0) {
        setvbuf(stdout, NULL, _IOLBF, 0);
        setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_MAX, CPU_SECONDS_MAX});
        if (getrlimit(RLIMIT_NOFILE, &files) == 0) /* Each partner has a database open. */
            setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
        work(argument);
        exit(0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_BY_SIGNAL + WTERMSIG(status);
}
