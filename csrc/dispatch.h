/* The event loop compiled for each instruction set, and the choice between them at run time.
 * All of them give the same bits. */
#ifndef QSIM_DISPATCH_H
#define QSIM_DISPATCH_H

#include "loop.h"

typedef struct {
    void (*refill)(qs_chain *);
    void (*steps[2])(qs_chain *, uint32_t, double); /* by `crowded` */
} qs_loop;

#define QS_DEFINE_MODEL(set, target, model)                                                   \
    target static void qs_sparse_##set##_##model(qs_chain *chain, uint32_t limit, double end) { \
        qs_steps(chain, limit, end, model, 0);                                                \
    }                                                                                         \
    target static void qs_crowd_##set##_##model(qs_chain *chain, uint32_t limit, double end) { \
        qs_steps(chain, limit, end, model, 1);                                                \
    }

#define QS_LOOP(set, model) \
    [model] = {qs_refill_##set, {qs_sparse_##set##_##model, qs_crowd_##set##_##model}}

#define QS_DEFINE_SET(set, target)                                                  \
    target static void qs_refill_##set(qs_chain *chain) { qs_refill(chain); }       \
    QS_DEFINE_MODEL(set, target, QS_SIS)                                            \
    QS_DEFINE_MODEL(set, target, QS_MULTIPLEX)                                      \
    QS_DEFINE_MODEL(set, target, QS_CP)                                             \
    QS_DEFINE_MODEL(set, target, QS_SIRS)                                           \
    static const qs_loop qs_loops_##set[] = {QS_LOOP(set, QS_SIS), QS_LOOP(set, QS_MULTIPLEX), \
                                             QS_LOOP(set, QS_CP), QS_LOOP(set, QS_SIRS)};

QS_DEFINE_SET(portable, )
#ifdef __x86_64__
QS_DEFINE_SET(avx2, __attribute__((target("avx2,bmi,bmi2"))))
#endif

static inline const qs_loop *qs_select_loop(int model, int portable) {
#ifdef __x86_64__
    if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return qs_loops_avx2 + model;
#endif
    return qs_loops_portable + model;
}

#endif
