from .comorbidity import comorbidity_index as comorbidity_index
