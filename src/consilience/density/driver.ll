; The two functions that nutpie calls. They run a schedule of kernels, and know nothing else of the model.
; Each chain has its own context, whose fields are those of `Context` in density.py.

%run = type { ptr, ptr, i64 }  ; kernel, table, rows
%context = type {
  ptr, i64,  ;  0  the forward runs, and how many
  ptr, i64,  ;  2  the backward runs, and how many
  ptr, ptr,  ;  4  values and adjoints; both start with the free coordinates
  i64,       ;  6  how many adjoints to clear
  ptr,       ;  7  where each parameter's value is
  ptr,       ;  8  a flag that is set to stop
  i64,       ;  9  rows that failed at the last point
  i64,       ; 10  whether a point was rejected since the last draw
  i64        ; 11  draws made
}

define internal void @forward(i64 %dimension, ptr %point, ptr %context) nounwind {
entry:
  %runs = load ptr, ptr %context
  %count.at = getelementptr %context, ptr %context, i32 0, i32 1
  %count = load i64, ptr %count.at
  %values.at = getelementptr %context, ptr %context, i32 0, i32 4
  %values = load ptr, ptr %values.at
  %bytes = shl i64 %dimension, 3
  call void @llvm.memcpy.p0.p0.i64(ptr %values, ptr %point, i64 %bytes, i1 false)
  br label %test
test:
  %i = phi i64 [0, %entry], [%next, %loop]
  %more = icmp ult i64 %i, %count
  br i1 %more, label %loop, label %done
loop:
  %run.at = getelementptr %run, ptr %runs, i64 %i
  %run = load %run, ptr %run.at
  %kernel = extractvalue %run %run, 0
  %table = extractvalue %run %run, 1
  %rows = extractvalue %run %run, 2
  call void %kernel(ptr %values, ptr %table, i64 %rows)
  %next = add i64 %i, 1
  br label %test
done:
  ret void
}

; Returns 0, or 1 to reject the point. Once told to stop it rejects every point, which ends a trajectory at once.
define i32 @log_density(i64 %dimension, ptr %point, ptr %gradient, ptr %result, ptr %context) nounwind {
entry:
  %stop.at.at = getelementptr %context, ptr %context, i32 0, i32 8
  %stop.at = load ptr, ptr %stop.at.at
  %stop = load volatile i64, ptr %stop.at
  %stopping = icmp ne i64 %stop, 0
  br i1 %stopping, label %stopped, label %start
start:
  call void @forward(i64 %dimension, ptr %point, ptr %context)
  %runs.at = getelementptr %context, ptr %context, i32 0, i32 2
  %runs = load ptr, ptr %runs.at
  %count.at = getelementptr %context, ptr %context, i32 0, i32 3
  %count = load i64, ptr %count.at
  %values.at = getelementptr %context, ptr %context, i32 0, i32 4
  %values = load ptr, ptr %values.at
  %adjoints.at = getelementptr %context, ptr %context, i32 0, i32 5
  %adjoints = load ptr, ptr %adjoints.at
  %cleared.at = getelementptr %context, ptr %context, i32 0, i32 6
  %cleared = load i64, ptr %cleared.at
  %cleared.bytes = shl i64 %cleared, 3
  call void @llvm.memset.p0.i64(ptr %adjoints, i8 0, i64 %cleared.bytes, i1 false)
  %failures.at = getelementptr %context, ptr %context, i32 0, i32 9
  store i64 0, ptr %failures.at
  br label %test
test:
  %i = phi i64 [0, %start], [%next, %loop]
  %total = phi double [0.0, %start], [%sum, %loop]
  %more = icmp ult i64 %i, %count
  br i1 %more, label %loop, label %done
loop:
  %run.at = getelementptr %run, ptr %runs, i64 %i
  %run = load %run, ptr %run.at
  %kernel = extractvalue %run %run, 0
  %table = extractvalue %run %run, 1
  %rows = extractvalue %run %run, 2
  %part = call double %kernel(ptr %values, ptr %adjoints, ptr %table, i64 %rows, ptr %failures.at)
  %sum = fadd double %total, %part
  %next = add i64 %i, 1
  br label %test
done:
  %bytes = shl i64 %dimension, 3
  call void @llvm.memcpy.p0.p0.i64(ptr %gradient, ptr %adjoints, i64 %bytes, i1 false)
  store double %total, ptr %result
  %failures = load i64, ptr %failures.at
  %fine = icmp eq i64 %failures, 0
  br i1 %fine, label %accepted, label %rejected
accepted:
  ret i32 0
rejected:
  %rejected.at = getelementptr %context, ptr %context, i32 0, i32 10
  store i64 1, ptr %rejected.at
  ret i32 1
stopped:
  ret i32 1
}

; Writes a draw: each parameter's value, then 1 if its trajectory met a rejected point.
define i32 @record(i64 %dimension, i64 %width, ptr %point, ptr %draw, ptr %context) nounwind {
entry:
  call void @forward(i64 %dimension, ptr %point, ptr %context)
  %values.at = getelementptr %context, ptr %context, i32 0, i32 4
  %values = load ptr, ptr %values.at
  %places.at = getelementptr %context, ptr %context, i32 0, i32 7
  %places = load ptr, ptr %places.at
  br label %test
test:
  %i = phi i64 [0, %entry], [%next, %loop]
  %more = icmp ult i64 %i, %dimension
  br i1 %more, label %loop, label %done
loop:
  %place.at = getelementptr i64, ptr %places, i64 %i
  %place = load i64, ptr %place.at
  %from = getelementptr double, ptr %values, i64 %place
  %value = load double, ptr %from
  %to = getelementptr double, ptr %draw, i64 %i
  store double %value, ptr %to
  %next = add i64 %i, 1
  br label %test
done:
  %rejected.at = getelementptr %context, ptr %context, i32 0, i32 10
  %rejected = load i64, ptr %rejected.at
  store i64 0, ptr %rejected.at
  %flag = uitofp i64 %rejected to double
  %last = getelementptr double, ptr %draw, i64 %dimension
  store double %flag, ptr %last
  %draws.at = getelementptr %context, ptr %context, i32 0, i32 11
  %draws = load i64, ptr %draws.at
  %draws.next = add i64 %draws, 1
  store volatile i64 %draws.next, ptr %draws.at
  ret i32 0
}

declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
