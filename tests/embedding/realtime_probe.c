/* Runs a complex64 BPSK receiver under conditions that Python cannot set up. */
#include <fenv.h>

#include <jidfrx.h>

/* Half of the rows by push and train, and the rest by process. */
static int decode(jidfrx_receiver *rx, const float *block, const float *pilots, int rows, int known)
{
    int status = 0, i;
    for (i = 0; i < rows / 2 && !status; i++) {
        status = jidfrx_push(rx, block + 2 * i * rx->antennas, NULL);
        if (!status && i < known)
            status = jidfrx_train(rx, pilots + i * rx->streams);
    }
    return status ? status
                  : jidfrx_process(rx, block + 2 * i * rx->antennas, rows - i, NULL, NULL, 0, NULL,
                                   NULL, NULL);
}

/* 0 if the calls succeed, and arithmetic afterwards still rounds upward and keeps denormals. */
int run_rounding_upward(jidfrx_receiver *rx, const float *block, const float *pilots, int rows,
                        int known)
{
    volatile float one = 1, tiny = 1e-38f, sum, product;
    fesetround(FE_UPWARD);
    int status = decode(rx, block, pilots, rows, known);
    sum = one + tiny;
    product = tiny * 0.01f;
    fesetround(FE_TONEAREST);
    return status || !(sum > 1) || !(product > 0);
}

#ifdef __linux__
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Decodes in a child that any system call but its exit kills. 77 if that cannot be arranged. */
int run_without_system_calls(jidfrx_receiver *rx, const float *block, const float *pilots, int rows,
                             int known)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    struct sock_fprog program = {4, rules};
    float weights[4096];
    int status;
    pid_t child = fork();
    if (child == 0) {
        if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
            prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
            _exit(77);
        status = decode(rx, block, pilots, rows, known);
        _exit((status && status != JIDFRX_DIVERGED) || jidfrx_weights(rx, weights) ||
              jidfrx_reset(rx));
    }
    if (child < 0 || waitpid(child, &status, 0) < 0)
        return -1;
    return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}
#endif
