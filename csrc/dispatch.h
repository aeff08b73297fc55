/* The event loop compiled for each instruction set, and the choice between them at run time.
 * All of them give the same bits. */
#ifndef QSIM_DISPATCH_H
#define QSIM_DISPATCH_H

#include "group_loop.h"

typedef struct {
    void (*refill)(qs_chain *);
    void (*steps[8])(qs_chain *, uint32_t, double); /* by crowded + 2 * controls */
} qs_loop;

#define QS_TARGET_portable __attribute__((flatten))
#define QS_TARGET_avx2 __attribute__((flatten, target("avx2,bmi,bmi2")))

#define QS_DEFINE_STEPS(set, wide, model, kind)                                           \
    QS_TARGET_##set static void qs_steps_##set##_##model##_##kind(                        \
        qs_chain *chain, uint32_t limit, double deadline) {                               \
        if (kind >> 1 != QS_INFECTIONS || model == QS_SIS || model == QS_CP)              \
            qs_steps(chain, limit, deadline, model, kind & 1, wide, 0, kind >> 1);        \
    }
#define QS_NAME_STEPS(set, wide, model, kind) qs_steps_##set##_##model##_##kind,
#define QS_EACH_KIND(apply, set, wide, model)                                    \
    apply(set, wide, model, 0) apply(set, wide, model, 1) apply(set, wide, model, 2) \
    apply(set, wide, model, 3) apply(set, wide, model, 4) apply(set, wide, model, 5) \
    apply(set, wide, model, 6) apply(set, wide, model, 7)
#define QS_DEFINE_MODEL(set, wide, model) QS_EACH_KIND(QS_DEFINE_STEPS, set, wide, model)
#define QS_LIST_MODEL(set, wide, model) \
    [model] = {qs_refill_##set, {QS_EACH_KIND(QS_NAME_STEPS, set, wide, model)}},

#define QS_EACH_MODEL(apply, set, wide)                     \
    apply(set, wide, QS_SIS) apply(set, wide, QS_MULTIPLEX) \
    apply(set, wide, QS_CP) apply(set, wide, QS_SIRS)

#define QS_DEFINE_SET(set, wide)                                                                 \
    QS_TARGET_##set static void qs_refill_##set(qs_chain *chain) { qs_refill(chain); }           \
    QS_TARGET_##set static void qs_table_##set(qs_chain *chain, uint32_t limit, double deadline) { \
        if (chain->table->groups.count)                                                          \
            qs_group_steps(chain, limit, deadline, wide, 0);                                     \
        else if (chain->table->member_of)                                                        \
            qs_table_steps(chain, limit, deadline, wide, 1, 0, 0);                               \
        else                                                                                     \
            qs_table_steps(chain, limit, deadline, wide, 0, 0, 0);                               \
    }                                                                                            \
    QS_TARGET_##set static void qs_controlled_##set(qs_chain *chain, uint32_t limit,             \
                                                    double deadline) {                           \
        if (chain->table->member_of)                                                             \
            qs_table_steps(chain, limit, deadline, wide, 1, 0, 1);                               \
        else                                                                                     \
            qs_table_steps(chain, limit, deadline, wide, 0, 0, 1);                               \
    }                                                                                            \
    QS_EACH_MODEL(QS_DEFINE_MODEL, set, wide)                                                    \
    static const qs_loop qs_loops_##set[] = {                                                    \
        QS_EACH_MODEL(QS_LIST_MODEL, set, wide)                                                  \
        [QS_TABLE] = {qs_refill_##set,                                                           \
                      {qs_table_##set, qs_table_##set, qs_controlled_##set, qs_controlled_##set}}};

QS_DEFINE_SET(portable, 0)
#ifdef __x86_64__
QS_DEFINE_SET(avx2, 1)
#endif

/* Coupled trials are a small part of the work, so one loop serves every model and processor. */
static void qs_steps_coupled(qs_chain *chain, uint32_t limit, double deadline) {
    if (chain->table && chain->table->groups.count)
        qs_group_steps(chain, limit, deadline, 0, 1);
    else if (chain->table)
        qs_table_steps(chain, limit, deadline, 0, chain->table->member_of != NULL, 1, 0);
    else
        qs_steps(chain, limit, deadline, chain->model, chain->crowded, 0, 1, 0);
}
static const qs_loop qs_loop_coupled = {qs_refill_portable, {qs_steps_coupled, qs_steps_coupled}};

static inline const qs_loop *qs_select_loop(int model, int portable) {
#ifdef __x86_64__
    if (!portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return qs_loops_avx2 + model;
#endif
    return qs_loops_portable + model;
}

#endif
